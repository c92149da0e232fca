SET QUOTED_IDENTIFIER ON;

IF DATABASE_PRINCIPAL_ID(N'audit_writer') IS NULL CREATE ROLE "audit_writer";
IF DATABASE_PRINCIPAL_ID(N'audit_maintenance') IS NULL CREATE ROLE "audit_maintenance";
IF DATABASE_PRINCIPAL_ID(N'audit_reader') IS NULL CREATE ROLE "audit_reader";

GRANT SELECT ON "audit"."AuditTransactions" TO "audit_writer", "audit_maintenance", "audit_reader";
GRANT SELECT ON "audit"."AuditEntries" TO "audit_writer", "audit_maintenance", "audit_reader";
GRANT SELECT ON "audit"."AuditEntryProperties" TO "audit_writer", "audit_maintenance", "audit_reader";
GRANT SELECT ON "audit"."AuditBlocks" TO "audit_writer", "audit_maintenance", "audit_reader";
GRANT SELECT ON "audit"."AuditKeys" TO "audit_writer", "audit_maintenance", "audit_reader";
GRANT SELECT ON "audit"."AuditMigrations" TO "audit_writer", "audit_maintenance", "audit_reader";

-- Maintenance appends too: each purge, erasure and hold is a record.
GRANT INSERT ON "audit"."AuditTransactions" TO "audit_writer", "audit_maintenance";
GRANT INSERT ON "audit"."AuditEntries" TO "audit_writer", "audit_maintenance";
GRANT INSERT ON "audit"."AuditEntryProperties" TO "audit_writer", "audit_maintenance";
GRANT INSERT ON "audit"."AuditBlocks" TO "audit_writer", "audit_maintenance";
GRANT INSERT ON "audit"."AuditKeys" TO "audit_writer", "audit_maintenance";

-- It can change only what an erasure changes. Deleting a record takes its children along.
GRANT DELETE ON "audit"."AuditTransactions" TO "audit_maintenance";
GRANT UPDATE ("UserId", "UserName", "IpAddress", "ImpersonatedBy", "Summary", "FailureReason", "Metadata", "GdprState", "Seal", "Weight")
    ON "audit"."AuditTransactions" TO "audit_maintenance";
GRANT UPDATE ("EntityLabel") ON "audit"."AuditEntries" TO "audit_maintenance";
GRANT UPDATE ("OldValue", "NewValue") ON "audit"."AuditEntryProperties" TO "audit_maintenance";
