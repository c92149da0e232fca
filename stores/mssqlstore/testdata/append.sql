-- begin, Read Committed
DECLARE @p1 bigint = 2;
DECLARE @p2 nvarchar(max) = N'[[2,1,"0102",1]]';
DECLARE @p3 nvarchar(max) = N'[["ab000000000000000000000000000000"]]';
DECLARE @p4 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10","2026-04-16T09:30:00.123456",1,"2026-04-16T09:30:00.123456","user-42 ","Жук O''Hara","","","","","","","","","","","","","",0,"{\"a.b\":\"\\\"x\\\"\\u000a\"}",null,"","00ff",1479]]';
DECLARE @p5 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10","01020304-0506-7708-890a-0b0c0d0e0f11","2026-04-16T09:30:00.123456",1,0,3,"Order","7","","No. 7",""]]';
DECLARE @p6 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f11",1048576,"2026-04-16T09:30:00.123456","Status","string",null,"",true,false,false,false]]';
SET XACT_ABORT ON;
SET NOCOUNT ON;
DECLARE @appended int = 0;
DECLARE @lock int;
EXEC @lock = sys.sp_getapplock @Resource = N'gormtrail append audit', @LockMode = 'Exclusive', @LockOwner = 'Transaction', @LockTimeout = -1;
IF @lock >= 0 AND @p1 = 1 + (SELECT COALESCE(MAX("Number"), 0) FROM "audit"."AuditBlocks")
BEGIN
INSERT INTO "audit"."AuditBlocks" ("Number", "Size", "Data", "KeyCount")
SELECT j."Number", j."Size", CONVERT(varbinary(max), j."Data", 2) AS "Data", j."KeyCount"
FROM OPENJSON(@p2) WITH ("Number" bigint '$[0]', "Size" bigint '$[1]', "Data" varchar(max) '$[2]', "KeyCount" int '$[3]') j;
INSERT INTO "audit"."AuditKeys" ("Key")
SELECT CONVERT(binary(16), j."Key", 2) AS "Key"
FROM OPENJSON(@p3) WITH ("Key" char(32) '$[0]') j;
INSERT INTO "audit"."AuditTransactions" ("Id", "Timestamp", "Position", "RecordedAt", "UserId", "UserName", "ActorType", "ImpersonatedBy", "IpAddress", "TenantId", "TenantName", "CorrelationId", "TraceId", "Source", "EventType", "Summary", "Outcome", "FailureReason", "SourceEventId", "GdprState", "Metadata", "PartOf", "Control", "Seal", "Weight")
SELECT j."Id", j."Timestamp", j."Position", j."RecordedAt", j."UserId", j."UserName", j."ActorType", j."ImpersonatedBy", j."IpAddress", j."TenantId", j."TenantName", j."CorrelationId", j."TraceId", j."Source", j."EventType", j."Summary", j."Outcome", j."FailureReason", j."SourceEventId", j."GdprState", j."Metadata", j."PartOf", j."Control", CONVERT(varbinary(max), j."Seal", 2) AS "Seal", j."Weight"
FROM OPENJSON(@p4) WITH ("Id" uniqueidentifier '$[0]', "Timestamp" datetime2(6) '$[1]', "Position" bigint '$[2]', "RecordedAt" datetime2(6) '$[3]', "UserId" nvarchar(max) '$[4]', "UserName" nvarchar(max) '$[5]', "ActorType" nvarchar(max) '$[6]', "ImpersonatedBy" nvarchar(max) '$[7]', "IpAddress" nvarchar(max) '$[8]', "TenantId" nvarchar(max) '$[9]', "TenantName" nvarchar(max) '$[10]', "CorrelationId" nvarchar(max) '$[11]', "TraceId" nvarchar(max) '$[12]', "Source" nvarchar(max) '$[13]', "EventType" nvarchar(max) '$[14]', "Summary" nvarchar(max) '$[15]', "Outcome" nvarchar(max) '$[16]', "FailureReason" nvarchar(max) '$[17]', "SourceEventId" nvarchar(max) '$[18]', "GdprState" int '$[19]', "Metadata" nvarchar(max) '$[20]', "PartOf" uniqueidentifier '$[21]', "Control" nvarchar(max) '$[22]', "Seal" varchar(max) '$[23]', "Weight" bigint '$[24]') j;
INSERT INTO "audit"."AuditEntries" ("TransactionId", "Id", "Timestamp", "Position", "Ordinal", "Action", "EntityName", "EntityId", "EntityTypeName", "EntityLabel", "LabelProperty")
SELECT j."TransactionId", j."Id", j."Timestamp", j."Position", j."Ordinal", j."Action", j."EntityName", j."EntityId", j."EntityTypeName", j."EntityLabel", j."LabelProperty"
FROM OPENJSON(@p5) WITH ("TransactionId" uniqueidentifier '$[0]', "Id" uniqueidentifier '$[1]', "Timestamp" datetime2(6) '$[2]', "Position" bigint '$[3]', "Ordinal" int '$[4]', "Action" int '$[5]', "EntityName" nvarchar(max) '$[6]', "EntityId" nvarchar(max) '$[7]', "EntityTypeName" nvarchar(max) '$[8]', "EntityLabel" nvarchar(max) '$[9]', "LabelProperty" nvarchar(max) '$[10]') j;
INSERT INTO "audit"."AuditEntryProperties" ("AuditEntryId", "Id", "Timestamp", "PropertyName", "PropertyType", "OldValue", "NewValue", "Personal", "Redacted", "Encoded", "Cut")
SELECT j."AuditEntryId", j."Id", j."Timestamp", j."PropertyName", j."PropertyType", j."OldValue", j."NewValue", j."Personal", j."Redacted", j."Encoded", j."Cut"
FROM OPENJSON(@p6) WITH ("AuditEntryId" uniqueidentifier '$[0]', "Id" bigint '$[1]', "Timestamp" datetime2(6) '$[2]', "PropertyName" nvarchar(max) '$[3]', "PropertyType" nvarchar(max) '$[4]', "OldValue" nvarchar(max) '$[5]', "NewValue" nvarchar(max) '$[6]', "Personal" bit '$[7]', "Redacted" bit '$[8]', "Encoded" bit '$[9]', "Cut" bit '$[10]') j;
SET @appended = 1;
END;
SELECT @lock, @appended;
GO
-- commit
