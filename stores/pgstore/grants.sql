{{- $s := printf "\"%s\"" .Schema -}}
{{- $writer := printf "\"%s\"" .Writer -}}
{{- $maintenance := printf "\"%s\"" .Maintenance -}}
{{- $reader := printf "\"%s\"" .Reader -}}
DO $$ BEGIN
    IF to_regrole('{{$writer}}') IS NULL THEN CREATE ROLE {{$writer}} NOLOGIN; END IF;
    IF to_regrole('{{$maintenance}}') IS NULL THEN CREATE ROLE {{$maintenance}} NOLOGIN; END IF;
    IF to_regrole('{{$reader}}') IS NULL THEN CREATE ROLE {{$reader}} NOLOGIN; END IF;
END $$;

-- The policies come before the rights, so that no reader sees every tenant in between.
ALTER TABLE {{$s}}."AuditTransactions" ENABLE ROW LEVEL SECURITY;
ALTER TABLE {{$s}}."AuditEntries" ENABLE ROW LEVEL SECURITY;
ALTER TABLE {{$s}}."AuditEntryProperties" ENABLE ROW LEVEL SECURITY;

-- One append holds records of many tenants, and a purge must see every hold.
DROP POLICY IF EXISTS all_tenants ON {{$s}}."AuditTransactions";
DROP POLICY IF EXISTS all_tenants ON {{$s}}."AuditEntries";
DROP POLICY IF EXISTS all_tenants ON {{$s}}."AuditEntryProperties";
CREATE POLICY all_tenants ON {{$s}}."AuditTransactions" TO {{$writer}}, {{$maintenance}} USING (true);
CREATE POLICY all_tenants ON {{$s}}."AuditEntries" TO {{$writer}}, {{$maintenance}} USING (true);
CREATE POLICY all_tenants ON {{$s}}."AuditEntryProperties" TO {{$writer}}, {{$maintenance}} USING (true);

-- A setting that was reset reads as empty, which must not match the records without a tenant.
DROP POLICY IF EXISTS one_tenant ON {{$s}}."AuditTransactions";
DROP POLICY IF EXISTS one_tenant ON {{$s}}."AuditEntries";
DROP POLICY IF EXISTS one_tenant ON {{$s}}."AuditEntryProperties";
CREATE POLICY one_tenant ON {{$s}}."AuditTransactions" FOR SELECT TO {{$reader}}
    USING ("TenantId" = current_setting('app.tenant_id', true) AND "TenantId" <> '');

-- A child row is visible if its parent is. In partitioned tables a parent's key includes its
-- time, so the Id alone could be that of another tenant's row.
DO $$ BEGIN
    IF (SELECT relkind FROM pg_catalog.pg_class WHERE oid = '{{$s}}."AuditTransactions"'::regclass) = 'p' THEN
        CREATE POLICY one_tenant ON {{$s}}."AuditEntries" FOR SELECT TO {{$reader}}
            USING (EXISTS (SELECT FROM {{$s}}."AuditTransactions" t
                WHERE t."Id" = "AuditEntries"."TransactionId" AND t."Timestamp" = "AuditEntries"."Timestamp"));
        CREATE POLICY one_tenant ON {{$s}}."AuditEntryProperties" FOR SELECT TO {{$reader}}
            USING (EXISTS (SELECT FROM {{$s}}."AuditEntries" e
                WHERE e."Id" = "AuditEntryProperties"."AuditEntryId" AND e."Timestamp" = "AuditEntryProperties"."Timestamp"));
    ELSE
        CREATE POLICY one_tenant ON {{$s}}."AuditEntries" FOR SELECT TO {{$reader}}
            USING (EXISTS (SELECT FROM {{$s}}."AuditTransactions" t WHERE t."Id" = "AuditEntries"."TransactionId"));
        CREATE POLICY one_tenant ON {{$s}}."AuditEntryProperties" FOR SELECT TO {{$reader}}
            USING (EXISTS (SELECT FROM {{$s}}."AuditEntries" e WHERE e."Id" = "AuditEntryProperties"."AuditEntryId"));
    END IF;
END $$;

GRANT USAGE ON SCHEMA {{$s}} TO {{$writer}}, {{$maintenance}}, {{$reader}};
GRANT SELECT ON {{$s}}."AuditTransactions", {{$s}}."AuditEntries", {{$s}}."AuditEntryProperties",
    {{$s}}."AuditBlocks", {{$s}}."AuditKeys", {{$s}}."AuditMigrations" TO {{$writer}}, {{$maintenance}}, {{$reader}};

-- Maintenance appends too: each purge, erasure and hold is a record.
GRANT INSERT ON {{$s}}."AuditTransactions", {{$s}}."AuditEntries", {{$s}}."AuditEntryProperties",
    {{$s}}."AuditBlocks", {{$s}}."AuditKeys" TO {{$writer}}, {{$maintenance}};

-- It can change only what an erasure changes. Deleting a record takes its children along.
GRANT DELETE, UPDATE ("UserId", "UserName", "IpAddress", "ImpersonatedBy", "Summary", "FailureReason", "Metadata", "GdprState", "Seal", "Weight")
    ON {{$s}}."AuditTransactions" TO {{$maintenance}};
GRANT UPDATE ("EntityLabel") ON {{$s}}."AuditEntries" TO {{$maintenance}};
GRANT UPDATE ("OldValue", "NewValue") ON {{$s}}."AuditEntryProperties" TO {{$maintenance}};

-- Partitioned tables get and lose their months through functions that run as the owner.
DO $$ BEGIN
    IF to_regproc('{{$s}}."AuditAddMonth"') IS NOT NULL THEN
        GRANT EXECUTE ON FUNCTION {{$s}}."AuditAddMonth" TO {{$writer}}, {{$maintenance}};
        GRANT EXECUTE ON FUNCTION {{$s}}."AuditDropMonth" TO {{$maintenance}};
    END IF;
END $$;
