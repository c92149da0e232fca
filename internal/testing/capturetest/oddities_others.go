package capturetest

import (
	"math"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

func sqliteOddities() []oddity {
	return []oddity{
		{name: "strict and without rowid", setUp: "CREATE TABLE odd (id INT, n ANY, s TEXT, PRIMARY KEY (id)) STRICT, WITHOUT ROWID", op: steps(
			insertOdd(columns{"id": 1, "s": "a", "n": 1}), upsertOdd(columns{"id": 1, "s": "a", "n": 2.5}, "id", "n"), updateOdd(columns{"n": []byte{}}, "id = 1"),
			insertOdd(columns{"id": "text", "s": "a"}), deleteOdd("id = 1"),
		), want: lines("create odd 1", "update odd 1 N:1>2.5", "update odd 1 N:2.5>", "delete odd 1")},
		{name: "a replace in a table with a trigger", setUp: plainOdd + ";\nCREATE TRIGGER quiet AFTER DELETE ON odd BEGIN SELECT 1; END", op: steps(
			insertOdd(columns{"id": 1, "n": 1, "s": "2026-04-16"}, clause.Insert{Modifier: "OR REPLACE"}),
		), want: lines("update odd 1 S:a>2026-04-16")},
		{name: "an attached database", setUp: plainOdd, op: func(db *gorm.DB) (result any) {
			_ = db.Connection(func(db *gorm.DB) error {
				db = db.Session(&gorm.Session{})
				result = steps(execute("ATTACH ':memory:' AS far"), execute("CREATE TABLE far.odd (code text PRIMARY KEY, n int)"),
					execute("CREATE TABLE far.lone (code text PRIMARY KEY, n int)"),
					func(db *gorm.DB) *gorm.DB { return db.Table("lone").Create(columns{"code": "l"}) },
					func(db *gorm.DB) *gorm.DB {
						return db.Table("far.odd").Clauses(clause.Insert{Table: clause.Table{Name: "far.odd"}}).Create(columns{"code": "k"})
					},
					func(db *gorm.DB) *gorm.DB { return db.Table("far.odd").Where("code = 'k'").Update("n", 1) },
					// The driver leaves the database's name out of this one.
					func(db *gorm.DB) *gorm.DB { return db.Table("far.odd").Create(columns{"id": 3}) },
					execute("DETACH far"))(db)
				return nil
			})
			return result
		}, want: lines("create lone l", "create far.odd k", "update far.odd k n:nil>1", "create odd 3")},
		{name: "a table that refers to itself", setUp: `CREATE TABLE odd (id int PRIMARY KEY, n int REFERENCES odd ON DELETE SET NULL ON UPDATE CASCADE);
			INSERT INTO odd VALUES (1, NULL), (2, 1)`, op: func(db *gorm.DB) (result any) {
			_ = db.Connection(func(db *gorm.DB) error {
				result = steps(execute("PRAGMA foreign_keys = ON"), insertOdd(columns{"id": 3, "n": 9}), updateOdd(columns{"id": 5}, "id = 1"),
					deleteOdd("id = 5"), execute("PRAGMA foreign_keys = OFF"))(db.Session(&gorm.Session{}))
				return nil
			})
			return result
		}, want: lines("update odd 2 N:1>5; delete odd 1; create odd 5", "delete odd 5; update odd 2 N:5>nil")},
		{name: "triggers change and skip rows", setUp: plainOdd + `;
			CREATE TRIGGER touch AFTER INSERT ON odd BEGIN UPDATE odd SET n = 7 WHERE id = NEW.id; END;
			CREATE TRIGGER spare BEFORE DELETE ON odd WHEN OLD.id = 1 BEGIN SELECT RAISE(IGNORE); END`,
			op: steps(insertOdd(columns{"id": 3}), deleteOdd("id < 3")), want: lines("create odd 3; update odd 3 N:nil>7", "delete odd 2")},
		{name: "the migrator rebuilds the table", setUp: "CREATE TABLE `odd` (`id` integer,`n` integer,`s` text,PRIMARY KEY (`id`));\nINSERT INTO odd VALUES (1, 1, 'a')",
			op: steps(updateOdd(columns{"n": 2}, "id = 1"), func(db *gorm.DB) *gorm.DB {
				return &gorm.DB{Error: db.Migrator().DropColumn(&Odd{}, "S")}
			}, updateOdd(columns{"n": 3}, "id = 1")), want: lines("update odd 1 N:1>2", "update odd 1 N:2>3")},
	}
}

func mysqlOddities() []oddity {
	const top = uint64(math.MaxUint64)
	return []oddity{
		{name: "keys past the signed range", setUp: "CREATE TABLE odd (id bigint unsigned AUTO_INCREMENT PRIMARY KEY, n int) AUTO_INCREMENT = 18446744073709551600", op: steps(
			insertOdd(columns{"n": 1}), insertOdd(columns{"id": top - 14, "n": 2}), insertOdd(columns{"id": top - 13, "n": 3}),
			updateOdd(columns{"n": 0}, "n < 3"), upsertOdd(columns{"id": top - 13, "n": 4}, "id", "n"), upsertOdd(columns{"n": 4}, "id", "n"),
		), want: lines("create odd 18446744073709551600", "create odd 18446744073709551601", "create odd 18446744073709551602",
			"update odd 18446744073709551600 N:1>0; update odd 18446744073709551601 N:2>0", "update odd 18446744073709551602 N:3>4", "create odd 18446744073709551603")},
		{name: "a key that ignores case", setUp: "CREATE TABLE odd (id varchar(9) COLLATE utf8mb4_general_ci PRIMARY KEY, n int)", op: steps(
			insertOdd(columns{"id": "a", "n": 1}), upsertOdd(columns{"id": "A ", "n": 2}, "id", "n"), updateOdd(columns{"id": "A"}, "id = 'A'"), deleteOdd("id = 'a'"),
		), want: lines("create odd a", "update odd a N:1>2", "delete odd a; create odd A", "delete odd A")},
		{name: "a time and bits as the key", setUp: `CREATE TABLE odd (id int, at datetime(3), flags bit(9), n int, PRIMARY KEY (at, flags));
			INSERT INTO odd VALUES (1, '2026-04-16 12:00:00.5', 5, 1), (2, '0000-00-00', 5, 1)`,
			op: steps(updateOdd(columns{"n": 2}, "n = 1")), want: lines("update odd 1 N:1>2; update odd 2 N:1>2")},
		{name: "values that the server spells in two ways", setUp: `CREATE TABLE odd (id int(5) zerofill PRIMARY KEY, n int, a datetime(3), b date, c year, d time(2), e bit(9), f set('x', 'y'), g decimal(6, 2) zerofill, h float(5, 2));
			INSERT INTO odd VALUES (1, 1, '0000-00-00', '0000-00-00', 0, '1:2:3', 5, 'x,y', 1.5, 1.1)`, op: steps(
			upsertOdd(columns{"id": 1, "n": 2, "a": nil, "b": nil, "c": nil, "d": nil, "e": nil, "f": nil, "g": nil, "h": nil}, "id", "n"),
		), want: lines("update odd 1 N:1>2")},
		{name: "a column that updates itself", setUp: `CREATE TABLE odd (id int PRIMARY KEY, n int, s timestamp DEFAULT '2020-01-01' ON UPDATE CURRENT_TIMESTAMP);
			INSERT INTO odd (id, n) VALUES (1, 1)`, op: steps(updateOdd(columns{"n": 1}, "id = 1"), upsertOdd(columns{"id": 1, "n": 1}, "id", "n"))},
		{name: "an engine without transactions", setUp: "CREATE TABLE odd (id int PRIMARY KEY, n int) ENGINE = MyISAM", op: steps(
			insertOdd(columns{"id": 1, "n": 1}), upsertOdd(columns{"id": 1, "n": 2}, "id", "n"), updateOdd(columns{"n": 3}, "n = 2"), deleteOdd("n = 3"),
		), want: lines("create odd 1", "update odd 1 N:1>2", "update odd 1 N:2>3", "delete odd 1")},
		{name: "a key is set from a column just set", setUp: plainOdd + ";\nALTER TABLE odd ADD a int DEFAULT 2",
			op: steps(updateOdd(columns{"a": 9, "id": gorm.Expr("a")}, "id = 1")), want: lines(uncapturedWrite + "UPDATE odd 1")},
		{name: "a trigger sets the key", setUp: plainOdd + ";\nALTER TABLE odd MODIFY id int AUTO_INCREMENT;\n" +
			"CREATE TRIGGER shift BEFORE INSERT ON odd FOR EACH ROW SET NEW.id = NEW.id + 10",
			op: steps(insertOdd(columns{"id": 1})), want: lines(uncapturedWrite + "INSERT odd 1")},
	}
}
