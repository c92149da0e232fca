package sqltx

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
)

// Begin is pool.BeginTx without its goroutine, which pays for most of what auditing a row costs.
func Begin(ctx context.Context, pool *sql.DB, options *sql.TxOptions) (Lender, error) {
	plainly := func() (Lender, error) {
		tx, err := pool.BeginTx(ctx, options)
		return Lender{Tx: tx}, err
	}
	if !supported {
		return plainly()
	}
	held, err := pool.Conn(ctx)
	if err != nil {
		return Lender{}, err
	}
	var begun driver.Tx
	var reusable bool
	err = held.Raw(func(conn any) (err error) {
		beginner, ok := conn.(driver.ConnBeginTx)
		if !ok {
			return driver.ErrSkip
		}
		_, resets := conn.(driver.SessionResetter)
		_, validates := conn.(driver.Validator)
		reusable = resets && validates
		given := cmp.Or(options, &sql.TxOptions{})
		begun, err = beginner.BeginTx(ctx, driver.TxOptions{Isolation: driver.IsolationLevel(given.Isolation), ReadOnly: given.ReadOnly})
		return err
	})
	if err != nil {
		if _ = held.Close(); errors.Is(err, driver.ErrSkip) || errors.Is(err, driver.ErrBadConn) {
			return plainly() // which knows older drivers, and tries other connections
		}
		return Lender{}, err
	}
	return Lender{held: held, Tx: assemble(ctx, pool, held, begun, func(err error) {
		// As in database/sql, a connection that was cut off is kept only if its driver can vouch for it.
		if errors.Is(err, driver.ErrBadConn) || !reusable && ctx.Err() != nil {
			_ = held.Raw(func(any) error { return driver.ErrBadConn })
		}
		_ = held.Close()
	})}, nil
}
