-- begin, Read Committed
DECLARE @p1 bigint = 500;
SELECT TODATETIMEOFFSET(t."Timestamp", 0) AS "Timestamp", t."Position", t."IdText", t."Weight" FROM "audit"."AuditTransactions" t
ORDER BY t."Timestamp" DESC, t."Position" DESC, t."IdText" DESC OFFSET 0 ROWS FETCH NEXT @p1 ROWS ONLY
GO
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
