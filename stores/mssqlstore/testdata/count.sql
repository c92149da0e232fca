-- begin, Read Committed
DECLARE @p1 nvarchar(11) = N'audit.purge';
DECLARE @p2 nvarchar(11) = N'audit.purge';
DECLARE @p3 bigint = 1;
DECLARE @p4 bigint = 1;
DECLARE @p5 nvarchar(26) = N'2026-04-16T09:30:00.123456';
DECLARE @p6 nvarchar(26) = N'2026-04-16T09:30:00.123456';
DECLARE @p7 nvarchar(36) = N'01020304-0506-7708-890a-0b0c0d0e0f10';
SELECT DATEDIFF(day, CONVERT(date, '19700101'), t."Timestamp"), COUNT_BIG(*) FROM "audit"."AuditTransactions" t
WHERE (t."EventType" = @p1 AND DATALENGTH(t."EventType") = DATALENGTH(@p2)) AND t."EventType" <> '' AND t."Position" >= @p3 AND (t."Position" > @p4 OR t."Timestamp" > @p5 OR (t."Timestamp" = @p6 AND t."IdText" > @p7))
GROUP BY DATEDIFF(day, CONVERT(date, '19700101'), t."Timestamp") ORDER BY 1
GO
-- commit
-- begin, Read Committed
DECLARE @p1 nvarchar(4) = N'acme';
DECLARE @p2 nvarchar(4) = N'acme';
DECLARE @p3 bigint = 1;
DECLARE @p4 bigint = 1;
DECLARE @p5 nvarchar(26) = N'2026-04-16T09:30:00.123456';
DECLARE @p6 nvarchar(26) = N'2026-04-16T09:30:00.123456';
DECLARE @p7 nvarchar(36) = N'01020304-0506-7708-890a-0b0c0d0e0f10';
DECLARE @p8 nvarchar(5) = N'Order';
DECLARE @p9 nvarchar(5) = N'Order';
DECLARE @p10 nvarchar(1) = N'7';
DECLARE @p11 nvarchar(1) = N'7';
SELECT DATEDIFF(day, CONVERT(date, '19700101'), t."Timestamp"), COUNT_BIG(*) FROM "audit"."AuditTransactions" t
WHERE (t."TenantId" = @p1 AND DATALENGTH(t."TenantId") = DATALENGTH(@p2)) AND t."TenantId" <> '' AND t."Position" >= @p3 AND (t."Position" > @p4 OR t."Timestamp" > @p5 OR (t."Timestamp" = @p6 AND t."IdText" > @p7)) AND t."Id" IN (SELECT e."TransactionId" FROM "audit"."AuditEntries" e
WHERE (e."EntityName" = @p8 AND DATALENGTH(e."EntityName") = DATALENGTH(@p9)) AND (e."EntityId" = @p10 AND DATALENGTH(e."EntityId") = DATALENGTH(@p11)))
GROUP BY DATEDIFF(day, CONVERT(date, '19700101'), t."Timestamp") ORDER BY 1
GO
-- commit
-- begin, Read Committed
DECLARE @p1 bigint = 1;
DECLARE @p2 bigint = 4;
SELECT DATEDIFF(day, CONVERT(date, '19700101'), t."Timestamp"), COUNT_BIG(*) FROM "audit"."AuditTransactions" t
WHERE EXISTS (SELECT 1 FROM "audit"."AuditEntries" e WHERE e."TransactionId" = t."Id" AND (e."Action" = @p1 OR e."Action" = @p2))
GROUP BY DATEDIFF(day, CONVERT(date, '19700101'), t."Timestamp") ORDER BY 1
GO
-- commit
