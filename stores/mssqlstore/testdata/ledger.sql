-- begin, Read Committed
DECLARE @p1 nvarchar(max) = N'[["01000000000000000000000000000000"],["ab000000000000000000000000000000"]]';
SELECT k."Key" FROM "audit"."AuditKeys" k WHERE k."Key" IN (SELECT CONVERT(binary(16), j."Value", 2) AS "Value"
FROM OPENJSON(@p1) WITH ("Value" char(32) '$[0]') j)
GO
-- commit
-- begin, Read Committed
DECLARE @p1 bigint = 1;
SELECT b."Number", b."Size", b."Data" FROM "audit"."AuditBlocks" b ORDER BY b."Number" DESC OFFSET 0 ROWS FETCH NEXT @p1 ROWS ONLY
GO
-- commit
-- begin, Read Committed
DECLARE @p1 bigint = 8;
SELECT b."Number", b."Size", b."Data" FROM "audit"."AuditBlocks" b 
ORDER BY b."Number" OFFSET 0 ROWS FETCH NEXT @p1 ROWS ONLY
GO
-- commit
-- begin, Read Committed
DECLARE @p1 bigint = 8;
DECLARE @p2 bigint = 16;
SELECT b."Number", b."Size", b."Data" FROM "audit"."AuditBlocks" b 
WHERE b."Number" > @p1
ORDER BY b."Number" OFFSET 0 ROWS FETCH NEXT @p2 ROWS ONLY
GO
-- commit
-- begin, Read Committed
DECLARE @p1 bigint = 5;
DECLARE @p2 bigint = 1;
DECLARE @p3 bigint = 8;
SELECT b."Number", b."Size", b."Data" FROM "audit"."AuditBlocks" b 
WHERE b."Number" >= (SELECT f."Number" FROM "audit"."AuditBlocks" f WHERE f."Size" >= @p1 ORDER BY f."Size", f."Number" OFFSET 0 ROWS FETCH NEXT @p2 ROWS ONLY)
ORDER BY b."Number" OFFSET 0 ROWS FETCH NEXT @p3 ROWS ONLY
GO
-- commit
-- begin, Read Committed
DECLARE @p1 bigint = 8;
DECLARE @p2 bigint = 16;
SELECT b."Number", b."Size", b."Data" FROM "audit"."AuditBlocks" b 
WHERE b."Number" > @p1
ORDER BY b."Number" OFFSET 0 ROWS FETCH NEXT @p2 ROWS ONLY
GO
-- commit
