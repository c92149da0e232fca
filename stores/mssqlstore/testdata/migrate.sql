SELECT compatibility_level FROM sys.databases WHERE name = DB_NAME()
GO
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT o.name, c.name FROM sys.objects o JOIN sys.columns c ON c.object_id = o.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations')
GO
-- commit
-- begin, Read Committed
DECLARE @lock int;
EXEC @lock = sys.sp_getapplock @Resource = N'gormtrail migration audit', @LockMode = 'Exclusive', @LockOwner = 'Transaction', @LockTimeout = -1;
IF @lock < 0 THROW 50000, N'The migration lock was not granted.', 1;
GO
DECLARE @p1 nvarchar(5) = N'audit';
SELECT o.name, c.name FROM sys.objects o JOIN sys.columns c ON c.object_id = o.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations')
GO
-- Format 1. With sqlcmd, pass -I: the names are quoted, and the indexes need that setting.
-- Times are UTC. A uniqueidentifier sorts by its last bytes first, so the IDs that break ties
-- have a twin as text.
SET QUOTED_IDENTIFIER ON;

IF SCHEMA_ID(N'audit') IS NULL EXEC (N'CREATE SCHEMA "audit"');

CREATE TABLE "audit"."AuditTransactions" (
    "Id"             uniqueidentifier NOT NULL PRIMARY KEY NONCLUSTERED,
    "IdText"         AS LOWER(CONVERT(nchar(36), "Id") COLLATE Latin1_General_100_BIN2) PERSISTED,
    "Timestamp"      datetime2(6) NOT NULL,
    "Position"       bigint NOT NULL DEFAULT 0,
    "Weight"         bigint NOT NULL DEFAULT 0,
    "RecordedAt"     datetime2(6) NULL,
    "UserId"         nvarchar(255) COLLATE Latin1_General_100_BIN2 NULL,
    "UserName"       nvarchar(max) NULL,
    "ActorType"      nvarchar(255) COLLATE Latin1_General_100_BIN2 NOT NULL DEFAULT N'',
    "ImpersonatedBy" nvarchar(255) COLLATE Latin1_General_100_BIN2 NOT NULL DEFAULT N'',
    "IpAddress"      nvarchar(max) NULL,
    "TenantId"       nvarchar(255) COLLATE Latin1_General_100_BIN2 NOT NULL DEFAULT N'',
    "TenantName"     nvarchar(max) NOT NULL DEFAULT N'',
    "CorrelationId"  nvarchar(255) COLLATE Latin1_General_100_BIN2 NULL,
    "TraceId"        nvarchar(255) COLLATE Latin1_General_100_BIN2 NULL,
    "Source"         nvarchar(255) COLLATE Latin1_General_100_BIN2 NULL,
    "EventType"      nvarchar(255) COLLATE Latin1_General_100_BIN2 NOT NULL DEFAULT N'',
    "Summary"        nvarchar(max) COLLATE Latin1_General_100_BIN2 NOT NULL DEFAULT N'',
    "Outcome"        nvarchar(255) COLLATE Latin1_General_100_BIN2 NOT NULL DEFAULT N'',
    "FailureReason"  nvarchar(max) NOT NULL DEFAULT N'',
    "SourceEventId"  nvarchar(255) COLLATE Latin1_General_100_BIN2 NOT NULL DEFAULT N'',
    "GdprState"      int NOT NULL DEFAULT 0,
    "Metadata"       nvarchar(max) COLLATE Latin1_General_100_BIN2 NULL,
    "PartOf"         uniqueidentifier NULL,
    "Control"        nvarchar(max) NOT NULL DEFAULT N'',
    "Seal"           varbinary(max) NULL
);
-- No index is filtered: a plan for a parameter's every value would not use it.
CREATE UNIQUE CLUSTERED INDEX "AuditTransactions_time" ON "audit"."AuditTransactions" ("Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_position" ON "audit"."AuditTransactions" ("Position", "Timestamp", "IdText");
CREATE INDEX "AuditTransactions_outcome" ON "audit"."AuditTransactions" ("Outcome", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_tenant" ON "audit"."AuditTransactions" ("TenantId", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_event" ON "audit"."AuditTransactions" ("EventType", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_event_position" ON "audit"."AuditTransactions" ("EventType", "Position", "Timestamp", "IdText");
CREATE INDEX "AuditTransactions_user" ON "audit"."AuditTransactions" ("UserId", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_impersonator" ON "audit"."AuditTransactions" ("ImpersonatedBy", "Timestamp", "Position", "IdText");
CREATE INDEX "AuditTransactions_correlation" ON "audit"."AuditTransactions" ("CorrelationId", "Timestamp", "Position", "IdText");

CREATE TABLE "audit"."AuditEntries" (
    "Id"                uniqueidentifier NOT NULL PRIMARY KEY NONCLUSTERED,
    "TransactionId"     uniqueidentifier NOT NULL REFERENCES "audit"."AuditTransactions" ("Id") ON DELETE CASCADE,
    "TransactionIdText" AS LOWER(CONVERT(nchar(36), "TransactionId") COLLATE Latin1_General_100_BIN2) PERSISTED,
    "Timestamp"         datetime2(6) NULL,
    "Position"          bigint NOT NULL DEFAULT 0,
    "Ordinal"           int NOT NULL DEFAULT 0,
    "Action"            int NOT NULL,
    "EntityName"        nvarchar(255) COLLATE Latin1_General_100_BIN2 NOT NULL,
    "EntityId"          nvarchar(255) COLLATE Latin1_General_100_BIN2 NULL,
    "EntityTypeName"    nvarchar(max) NULL,
    "EntityLabel"       nvarchar(max) NOT NULL DEFAULT N'',
    "LabelProperty"     nvarchar(max) NOT NULL DEFAULT N''
);
CREATE CLUSTERED INDEX "AuditEntries_transaction" ON "audit"."AuditEntries" ("TransactionId");
CREATE INDEX "AuditEntries_action" ON "audit"."AuditEntries" ("Action", "Timestamp", "Position", "TransactionIdText");
CREATE INDEX "AuditEntries_entity" ON "audit"."AuditEntries" ("EntityName", "EntityId", "Timestamp", "Position", "TransactionIdText");
CREATE INDEX "AuditEntries_entity_position" ON "audit"."AuditEntries" ("EntityName", "EntityId", "Position", "Timestamp", "TransactionIdText");

CREATE TABLE "audit"."AuditEntryProperties" (
    "Id"           bigint NOT NULL DEFAULT (CHECKSUM(NEWID())),
    "AuditEntryId" uniqueidentifier NOT NULL REFERENCES "audit"."AuditEntries" ("Id") ON DELETE CASCADE,
    "Timestamp"    datetime2(6) NULL,
    "PropertyName" nvarchar(max) COLLATE Latin1_General_100_BIN2 NOT NULL,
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
ALTER TABLE "audit"."AuditTransactions" SET (LOCK_ESCALATION = DISABLE);
ALTER TABLE "audit"."AuditEntries" SET (LOCK_ESCALATION = DISABLE);
ALTER TABLE "audit"."AuditEntryProperties" SET (LOCK_ESCALATION = DISABLE);

CREATE TABLE "audit"."AuditBlocks" (
    "Number"   bigint NOT NULL PRIMARY KEY,
    "Size"     bigint NOT NULL,
    "KeyCount" int NOT NULL DEFAULT 0,
    "Data"     varbinary(max) NULL
);
CREATE INDEX "AuditBlocks_size" ON "audit"."AuditBlocks" ("Size", "Number");

CREATE TABLE "audit"."AuditKeys" ("Key" binary(16) NOT NULL PRIMARY KEY);

CREATE TABLE "audit"."AuditMigrations" ("Version" int NOT NULL PRIMARY KEY);
INSERT INTO "audit"."AuditMigrations" ("Version") VALUES (1);
GO
CREATE INDEX "AuditTransactions_part" ON "audit"."AuditTransactions" ("PartOf", "Position", "Timestamp", "IdText") WHERE "PartOf" IS NOT NULL;
GO
IF COL_LENGTH(N'"audit"."AuditEntryProperties"', N'OldValueHash') IS NULL ALTER TABLE "audit"."AuditEntryProperties" ADD "OldValueHash" AS CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), "PropertyName") + CONVERT(varbinary(max), "OldValue"))); CREATE INDEX "AuditEntryProperties_old" ON "audit"."AuditEntryProperties" ("OldValueHash");
GO
IF COL_LENGTH(N'"audit"."AuditEntryProperties"', N'NewValueHash') IS NULL ALTER TABLE "audit"."AuditEntryProperties" ADD "NewValueHash" AS CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), "PropertyName") + CONVERT(varbinary(max), "NewValue"))); CREATE INDEX "AuditEntryProperties_new" ON "audit"."AuditEntryProperties" ("NewValueHash");
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
-- commit
