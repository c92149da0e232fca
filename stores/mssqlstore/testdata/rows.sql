-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'Order';
DECLARE @p2 nvarchar(5) = N'Order';
DECLARE @p3 nvarchar(max) = N'[["7"],["8"]]';
SELECT LOWER(CONVERT(nchar(36), e."TransactionId")) FROM "audit"."AuditEntries" e WHERE (e."EntityName" = @p1 AND DATALENGTH(e."EntityName") = DATALENGTH(@p2)) AND e."EntityId" IN (SELECT j."Value"
FROM OPENJSON(@p3) WITH ("Value" nvarchar(max) '$[0]') j)
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10"]]';
SELECT TODATETIMEOFFSET(t."Timestamp", 0), t."Position", LOWER(CONVERT(nchar(36), t."Id")), t."Weight", t."TenantId" FROM "audit"."AuditTransactions" t
WHERE t."Id" IN (SELECT j."Value"
FROM OPENJSON(@p1) WITH ("Value" uniqueidentifier '$[0]') j)
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10"]]';
SELECT LOWER(CONVERT(nchar(36), t."Id")), TODATETIMEOFFSET(t."Timestamp", 0), t."Position", TODATETIMEOFFSET(t."RecordedAt", 0), t."UserId", t."UserName", t."ActorType", t."ImpersonatedBy", t."IpAddress", t."TenantId", t."TenantName", t."CorrelationId", t."TraceId", t."Source", t."EventType", t."Summary", t."Outcome", t."FailureReason", t."SourceEventId", t."GdprState", t."Metadata", LOWER(CONVERT(nchar(36), t."PartOf")), t."Control", t."Seal", t."Weight"
FROM "audit"."AuditTransactions" t WITH (REPEATABLEREAD)
WHERE t."Id" IN (SELECT j."Value"
FROM OPENJSON(@p1) WITH ("Value" uniqueidentifier '$[0]') j)
GO
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10"]]';
SELECT LOWER(CONVERT(nchar(36), e."TransactionId")), LOWER(CONVERT(nchar(36), e."Id")), TODATETIMEOFFSET(e."Timestamp", 0), e."Position", e."Ordinal", e."Action", e."EntityName", e."EntityId", e."EntityTypeName", e."EntityLabel", e."LabelProperty"
FROM "audit"."AuditEntries" e
WHERE e."TransactionId" IN (SELECT j."Value"
FROM OPENJSON(@p1) WITH ("Value" uniqueidentifier '$[0]') j)
GO
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10"]]';
SELECT LOWER(CONVERT(nchar(36), p."AuditEntryId")), p."Id", TODATETIMEOFFSET(p."Timestamp", 0), p."PropertyName", p."PropertyType", p."OldValue", p."NewValue", p."Personal", p."Redacted", p."Encoded", p."Cut"
FROM "audit"."AuditEntries" e JOIN "audit"."AuditEntryProperties" p ON p."AuditEntryId" = e."Id"
WHERE e."TransactionId" IN (SELECT j."Value"
FROM OPENJSON(@p1) WITH ("Value" uniqueidentifier '$[0]') j)
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(5) = N'Order';
DECLARE @p2 nvarchar(5) = N'Order';
DECLARE @p3 nvarchar(max) = N'[["CustomerID","1"]]';
DECLARE @p4 nvarchar(5) = N'Order';
DECLARE @p5 nvarchar(5) = N'Order';
DECLARE @p6 nvarchar(max) = N'[["CustomerID","1"]]';
SELECT (SELECT CASE WHEN (e."EntityName" = @p1 AND DATALENGTH(e."EntityName") = DATALENGTH(@p2)) THEN LOWER(CONVERT(nchar(36), e."TransactionId")) END FROM "audit"."AuditEntries" e WHERE p."AuditEntryId" = e."Id") FROM "audit"."AuditEntryProperties" p WHERE CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), p."PropertyName") + CONVERT(varbinary(max), p."OldValue"))) IN (SELECT CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), v."Name") + CONVERT(varbinary(max), v."Value"))) FROM (SELECT j."Name", j."Value"
FROM OPENJSON(@p3) WITH ("Name" nvarchar(max) '$[0]', "Value" nvarchar(max) '$[1]') j) v) AND p."OldValue" IS NOT NULL AND coalesce(p."PropertyType", '') NOT IN ('time.Time', '*time.Time', 'gorm.DeletedAt', 'bool', 'float64')
UNION ALL
SELECT (SELECT CASE WHEN (e."EntityName" = @p4 AND DATALENGTH(e."EntityName") = DATALENGTH(@p5)) THEN LOWER(CONVERT(nchar(36), e."TransactionId")) END FROM "audit"."AuditEntries" e WHERE p."AuditEntryId" = e."Id") FROM "audit"."AuditEntryProperties" p WHERE CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), p."PropertyName") + CONVERT(varbinary(max), p."NewValue"))) IN (SELECT CONVERT(binary(8), HASHBYTES('SHA2_256', CONVERT(varbinary(max), v."Name") + CONVERT(varbinary(max), v."Value"))) FROM (SELECT j."Name", j."Value"
FROM OPENJSON(@p6) WITH ("Name" nvarchar(max) '$[0]', "Value" nvarchar(max) '$[1]') j) v) AND p."NewValue" IS NOT NULL AND coalesce(p."PropertyType", '') NOT IN ('time.Time', '*time.Time', 'gorm.DeletedAt', 'bool', 'float64')
GO
-- commit
