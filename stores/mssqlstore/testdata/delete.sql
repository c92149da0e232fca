-- begin, Read Committed
DECLARE @p1 nvarchar(max) = N'[["01020304-0506-7708-890a-0b0c0d0e0f10"]]';
DELETE FROM "audit"."AuditTransactions" WHERE "Id" IN (SELECT j."Value"
FROM OPENJSON(@p1) WITH ("Value" uniqueidentifier '$[0]') j)
GO
-- commit
