SELECT compatibility_level FROM sys.databases WHERE name = DB_NAME()
GO
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT o.name, c.name FROM sys.objects o JOIN sys.columns c ON c.object_id = o.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations')
GO
SELECT max(m."Version") FROM "audit"."AuditMigrations" m
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
DECLARE @p1 bigint = 50001;
SELECT count(*) FROM (SELECT t."Id" FROM "audit"."AuditTransactions" t ORDER BY t."Id" OFFSET 0 ROWS FETCH NEXT @p1 ROWS ONLY) x
GO
DECLARE @p1 bigint = 50001;
SELECT count(*) FROM (SELECT t."AuditEntryId" FROM "audit"."AuditEntryProperties" t ORDER BY t."AuditEntryId" OFFSET 0 ROWS FETCH NEXT @p1 ROWS ONLY) x
GO
DECLARE @p1 bigint = 50001;
SELECT count(*) FROM (SELECT t."AuditEntryId" FROM "audit"."AuditEntryProperties" t ORDER BY t."AuditEntryId" OFFSET 0 ROWS FETCH NEXT @p1 ROWS ONLY) x
GO
-- commit
-- begin, Read Committed
DECLARE @lock int;
EXEC @lock = sys.sp_getapplock @Resource = N'gormtrail migration audit', @LockMode = 'Exclusive', @LockOwner = 'Transaction', @LockTimeout = -1;
IF @lock < 0 THROW 50000, N'The migration lock was not granted.', 1;
SET LOCK_TIMEOUT 500;
GO
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
CREATE INDEX "AuditTransactions_part" ON "audit"."AuditTransactions" ("PartOf", "Position", "Timestamp", "IdText") WHERE "PartOf" IS NOT NULL
GO
IF COL_LENGTH(N'"audit"."AuditEntryProperties"', N'OldValueHash') IS NULL ALTER TABLE "audit"."AuditEntryProperties" ADD "OldValueHash" AS CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), "PropertyName") + CONVERT(varbinary(max), "OldValue"))); CREATE INDEX "AuditEntryProperties_old" ON "audit"."AuditEntryProperties" ("OldValueHash")
GO
IF COL_LENGTH(N'"audit"."AuditEntryProperties"', N'NewValueHash') IS NULL ALTER TABLE "audit"."AuditEntryProperties" ADD "NewValueHash" AS CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), "PropertyName") + CONVERT(varbinary(max), "NewValue"))); CREATE INDEX "AuditEntryProperties_new" ON "audit"."AuditEntryProperties" ("NewValueHash")
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
-- commit
SELECT compatibility_level FROM sys.databases WHERE name = DB_NAME()
GO
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT o.name, c.name FROM sys.objects o JOIN sys.columns c ON c.object_id = o.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations')
GO
SELECT max(m."Version") FROM "audit"."AuditMigrations" m
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
DECLARE @p1 bigint = 50001;
SELECT count(*) FROM (SELECT t."Id" FROM "audit"."AuditTransactions" t ORDER BY t."Id" OFFSET 0 ROWS FETCH NEXT @p1 ROWS ONLY) x
GO
-- roll back
CREATE INDEX "AuditTransactions_part" ON "audit"."AuditTransactions" ("PartOf", "Position", "Timestamp", "IdText") WHERE "PartOf" IS NOT NULL WITH (ONLINE = ON)
GO
IF COL_LENGTH(N'"audit"."AuditEntryProperties"', N'OldValueHash') IS NULL ALTER TABLE "audit"."AuditEntryProperties" ADD "OldValueHash" AS CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), "PropertyName") + CONVERT(varbinary(max), "OldValue"))); CREATE INDEX "AuditEntryProperties_old" ON "audit"."AuditEntryProperties" ("OldValueHash") WITH (ONLINE = ON)
GO
IF COL_LENGTH(N'"audit"."AuditEntryProperties"', N'NewValueHash') IS NULL ALTER TABLE "audit"."AuditEntryProperties" ADD "NewValueHash" AS CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), "PropertyName") + CONVERT(varbinary(max), "NewValue"))); CREATE INDEX "AuditEntryProperties_new" ON "audit"."AuditEntryProperties" ("NewValueHash") WITH (ONLINE = ON)
GO
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'audit';
SELECT i.name FROM sys.indexes i JOIN sys.objects o ON o.object_id = i.object_id
WHERE o.schema_id = SCHEMA_ID(@p1) AND o.name IN ('AuditTransactions', 'AuditEntries', 'AuditEntryProperties', 'AuditBlocks', 'AuditKeys', 'AuditMigrations') AND i.is_disabled = 0
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
SELECT CONVERT(nvarchar(10), SERVERPROPERTY('EngineEdition'))
GO
-- commit
