-- begin, Read Committed
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10"]]';
SELECT LOWER(CONVERT(nchar(36), t."Id")), TODATETIMEOFFSET(t."Timestamp", 0), t."Position", TODATETIMEOFFSET(t."RecordedAt", 0), t."UserId", t."UserName", t."ActorType", t."ImpersonatedBy", t."IpAddress", t."TenantId", t."TenantName", t."CorrelationId", t."TraceId", t."Source", t."EventType", t."Summary", t."Outcome", t."FailureReason", t."SourceEventId", t."GdprState", t."Metadata", LOWER(CONVERT(nchar(36), t."PartOf")), t."Control", t."Seal", t."Weight"
FROM "audit"."AuditTransactions" t WITH (UPDLOCK)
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
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10","user-42 ","[ERASED]","","","","","{\"a.b\":\"\\\"x\\\"\\u000a\"}",0,"01",1484]]';
UPDATE t SET "UserId" = v."UserId", "UserName" = v."UserName", "IpAddress" = v."IpAddress", "ImpersonatedBy" = v."ImpersonatedBy", "Summary" = v."Summary", "FailureReason" = v."FailureReason", "Metadata" = v."Metadata", "GdprState" = v."GdprState", "Seal" = v."Seal", "Weight" = v."Weight"
FROM "audit"."AuditTransactions" t JOIN (SELECT j."Id", j."UserId", j."UserName", j."IpAddress", j."ImpersonatedBy", j."Summary", j."FailureReason", j."Metadata", j."GdprState", CONVERT(varbinary(max), j."Seal", 2) AS "Seal", j."Weight"
FROM OPENJSON(@p1) WITH ("Id" uniqueidentifier '$[0]', "UserId" nvarchar(max) '$[1]', "UserName" nvarchar(max) '$[2]', "IpAddress" nvarchar(max) '$[3]', "ImpersonatedBy" nvarchar(max) '$[4]', "Summary" nvarchar(max) '$[5]', "FailureReason" nvarchar(max) '$[6]', "Metadata" nvarchar(max) '$[7]', "GdprState" int '$[8]', "Seal" varchar(max) '$[9]', "Weight" bigint '$[10]') j) v ON t."Id" = v."Id"
GO
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f11","[ERASED]"]]';
UPDATE t SET "EntityLabel" = v."EntityLabel"
FROM "audit"."AuditEntries" t JOIN (SELECT j."Id", j."EntityLabel"
FROM OPENJSON(@p1) WITH ("Id" uniqueidentifier '$[0]', "EntityLabel" nvarchar(max) '$[1]') j) v ON t."Id" = v."Id"
GO
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f11",1048576,null,"[ERASED]"]]';
UPDATE t SET "OldValue" = v."OldValue", "NewValue" = v."NewValue"
FROM "audit"."AuditEntryProperties" t JOIN (SELECT j."AuditEntryId", j."Id", j."OldValue", j."NewValue"
FROM OPENJSON(@p1) WITH ("AuditEntryId" uniqueidentifier '$[0]', "Id" bigint '$[1]', "OldValue" nvarchar(max) '$[2]', "NewValue" nvarchar(max) '$[3]') j) v ON t."AuditEntryId" = v."AuditEntryId" AND t."Id" = v."Id"
GO
-- commit
