{{- $s := printf "\"%s\"" .Schema -}}
{{- $writer := printf "\"%s\"" .Writer -}}
{{- $maintenance := printf "\"%s\"" .Maintenance -}}
{{- $reader := printf "\"%s\"" .Reader -}}
SET QUOTED_IDENTIFIER ON;

IF DATABASE_PRINCIPAL_ID(N'{{.Writer}}') IS NULL CREATE ROLE {{$writer}};
IF DATABASE_PRINCIPAL_ID(N'{{.Maintenance}}') IS NULL CREATE ROLE {{$maintenance}};
IF DATABASE_PRINCIPAL_ID(N'{{.Reader}}') IS NULL CREATE ROLE {{$reader}};

GRANT SELECT ON {{$s}}."AuditTransactions" TO {{$writer}}, {{$maintenance}}, {{$reader}};
GRANT SELECT ON {{$s}}."AuditEntries" TO {{$writer}}, {{$maintenance}}, {{$reader}};
GRANT SELECT ON {{$s}}."AuditEntryProperties" TO {{$writer}}, {{$maintenance}}, {{$reader}};
GRANT SELECT ON {{$s}}."AuditBlocks" TO {{$writer}}, {{$maintenance}}, {{$reader}};
GRANT SELECT ON {{$s}}."AuditKeys" TO {{$writer}}, {{$maintenance}}, {{$reader}};
GRANT SELECT ON {{$s}}."AuditMigrations" TO {{$writer}}, {{$maintenance}}, {{$reader}};

-- Maintenance appends too: each purge, erasure and hold is a record.
GRANT INSERT ON {{$s}}."AuditTransactions" TO {{$writer}}, {{$maintenance}};
GRANT INSERT ON {{$s}}."AuditEntries" TO {{$writer}}, {{$maintenance}};
GRANT INSERT ON {{$s}}."AuditEntryProperties" TO {{$writer}}, {{$maintenance}};
GRANT INSERT ON {{$s}}."AuditBlocks" TO {{$writer}}, {{$maintenance}};
GRANT INSERT ON {{$s}}."AuditKeys" TO {{$writer}}, {{$maintenance}};

-- It can change only what an erasure changes. Deleting a record takes its children along.
GRANT DELETE ON {{$s}}."AuditTransactions" TO {{$maintenance}};
GRANT UPDATE ("UserId", "UserName", "IpAddress", "ImpersonatedBy", "Summary", "FailureReason", "Metadata", "GdprState", "Seal", "Weight")
    ON {{$s}}."AuditTransactions" TO {{$maintenance}};
GRANT UPDATE ("EntityLabel") ON {{$s}}."AuditEntries" TO {{$maintenance}};
GRANT UPDATE ("OldValue", "NewValue") ON {{$s}}."AuditEntryProperties" TO {{$maintenance}};
