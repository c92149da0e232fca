{{- $s := printf "\"%s\"" .Schema -}}
{{- $exact := "COLLATE Latin1_General_100_BIN2" -}}
-- Format 1. With sqlcmd, pass -I: the names are quoted, and the indexes need that setting.
-- Times are UTC. A uniqueidentifier sorts by its last bytes first, so the IDs that break ties
-- have a twin as text.
SET QUOTED_IDENTIFIER ON;

IF SCHEMA_ID(N'{{.Schema}}') IS NULL EXEC (N'CREATE SCHEMA {{$s}}');

CREATE TABLE {{$s}}."AuditTransactions" (
    "Id"             uniqueidentifier NOT NULL PRIMARY KEY NONCLUSTERED,
    "IdText"         AS LOWER(CONVERT(nchar(36), "Id") {{$exact}}) PERSISTED,
    "Timestamp"      datetime2(6) NOT NULL,
    "Position"       bigint NOT NULL DEFAULT 0,
    "Weight"         bigint NOT NULL DEFAULT 0,
    "RecordedAt"     datetime2(6) NULL,
    "UserId"         nvarchar(255) {{$exact}} NULL,
    "UserName"       nvarchar(max) NULL,
    "ActorType"      nvarchar(255) {{$exact}} NOT NULL DEFAULT N'',
    "ImpersonatedBy" nvarchar(255) {{$exact}} NOT NULL DEFAULT N'',
    "IpAddress"      nvarchar(max) NULL,
    "TenantId"       nvarchar(255) {{$exact}} NOT NULL DEFAULT N'',
    "TenantName"     nvarchar(max) NOT NULL DEFAULT N'',
    "CorrelationId"  nvarchar(255) {{$exact}} NULL,
    "TraceId"        nvarchar(255) {{$exact}} NULL,
    "Source"         nvarchar(255) {{$exact}} NULL,
    "EventType"      nvarchar(255) {{$exact}} NOT NULL DEFAULT N'',
    "Summary"        nvarchar(max) {{$exact}} NOT NULL DEFAULT N'',
    "Outcome"        nvarchar(255) {{$exact}} NOT NULL DEFAULT N'',
    "FailureReason"  nvarchar(max) NOT NULL DEFAULT N'',
    "SourceEventId"  nvarchar(255) {{$exact}} NOT NULL DEFAULT N'',
    "GdprState"      int NOT NULL DEFAULT 0,
    "Metadata"       nvarchar(max) {{$exact}} NULL,
    "PartOf"         uniqueidentifier NULL,
    "Control"        nvarchar(max) NOT NULL DEFAULT N'',
    "Seal"           varbinary(max) NULL
);
-- No index is filtered: a plan for a parameter's every value would not use it.
CREATE UNIQUE CLUSTERED INDEX "AuditTransactions_time" ON {{$s}}."AuditTransactions" ("Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_position" ON {{$s}}."AuditTransactions" ("Position", "Timestamp", "IdText");
CREATE INDEX "AuditTransactions_outcome" ON {{$s}}."AuditTransactions" ("Outcome", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_tenant" ON {{$s}}."AuditTransactions" ("TenantId", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_event" ON {{$s}}."AuditTransactions" ("EventType", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_event_position" ON {{$s}}."AuditTransactions" ("EventType", "Position", "Timestamp", "IdText");
CREATE INDEX "AuditTransactions_user" ON {{$s}}."AuditTransactions" ("UserId", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_impersonator" ON {{$s}}."AuditTransactions" ("ImpersonatedBy", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_correlation" ON {{$s}}."AuditTransactions" ("CorrelationId", "Timestamp", "Position", "IdText");

CREATE TABLE {{$s}}."AuditEntries" (
    "Id"                uniqueidentifier NOT NULL PRIMARY KEY NONCLUSTERED,
    "TransactionId"     uniqueidentifier NOT NULL REFERENCES {{$s}}."AuditTransactions" ("Id") ON DELETE CASCADE,
    "TransactionIdText" AS LOWER(CONVERT(nchar(36), "TransactionId") {{$exact}}) PERSISTED,
    "Timestamp"         datetime2(6) NULL,
    "Position"          bigint NOT NULL DEFAULT 0,
    "Ordinal"           int NOT NULL DEFAULT 0,
    "Action"            int NOT NULL,
    "EntityName"        nvarchar(255) {{$exact}} NOT NULL,
    "EntityId"          nvarchar(255) {{$exact}} NULL,
    "EntityTypeName"    nvarchar(max) NULL,
    "EntityLabel"       nvarchar(max) NOT NULL DEFAULT N'',
    "LabelProperty"     nvarchar(max) NOT NULL DEFAULT N''
);
CREATE CLUSTERED INDEX "AuditEntries_transaction" ON {{$s}}."AuditEntries" ("TransactionId");
CREATE INDEX "AuditEntries_action" ON {{$s}}."AuditEntries" ("Action", "Timestamp", "Position", "TransactionIdText");
CREATE INDEX "AuditEntries_entity" ON {{$s}}."AuditEntries" ("EntityName", "EntityId", "Timestamp", "Position", "TransactionIdText");
CREATE INDEX "AuditEntries_entity_position" ON {{$s}}."AuditEntries" ("EntityName", "EntityId", "Position", "Timestamp", "TransactionIdText");

CREATE TABLE {{$s}}."AuditEntryProperties" (
    "Id"           bigint NOT NULL DEFAULT (CHECKSUM(NEWID())),
    "AuditEntryId" uniqueidentifier NOT NULL REFERENCES {{$s}}."AuditEntries" ("Id") ON DELETE CASCADE,
    "Timestamp"    datetime2(6) NULL,
    "PropertyName" nvarchar(max) {{$exact}} NOT NULL,
    "PropertyType" nvarchar(max) NULL,
    "OldValue"     nvarchar(max) NULL,
    "NewValue"     nvarchar(max) NULL,
    "Personal"     bit NOT NULL DEFAULT 0,
    "Redacted"     bit NOT NULL DEFAULT 0,
    "Encoded"      bit NOT NULL DEFAULT 0,
    "Cut"          bit NOT NULL DEFAULT 0,
    PRIMARY KEY CLUSTERED ("AuditEntryId", "Id")
);

-- A purge or an erasure takes thousands of row locks, and must not trade them for the table.
ALTER TABLE {{$s}}."AuditTransactions" SET (LOCK_ESCALATION = DISABLE);
ALTER TABLE {{$s}}."AuditEntries" SET (LOCK_ESCALATION = DISABLE);
ALTER TABLE {{$s}}."AuditEntryProperties" SET (LOCK_ESCALATION = DISABLE);

CREATE TABLE {{$s}}."AuditBlocks" (
    "Number"   bigint NOT NULL PRIMARY KEY,
    "Size"     bigint NOT NULL,
    "KeyCount" int NOT NULL DEFAULT 0,
    "Data"     varbinary(max) NULL
);
CREATE INDEX "AuditBlocks_size" ON {{$s}}."AuditBlocks" ("Size", "Number");

CREATE TABLE {{$s}}."AuditKeys" ("Key" binary(16) NOT NULL PRIMARY KEY);

CREATE TABLE {{$s}}."AuditMigrations" ("Version" int NOT NULL PRIMARY KEY);
INSERT INTO {{$s}}."AuditMigrations" ("Version") VALUES (1);
