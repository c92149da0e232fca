// Package demo runs a made-up shop for a month, through the real plugin, to give a trail
// something to show.
package demo

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/httpaudit"
)

const days = 30

// Fill runs the shop in db, an empty SQLite database, over the month before now. db cannot be written to afterwards.
func Fill(ctx context.Context, db *gorm.DB, store audit.Store, now time.Time) (err error) {
	s := &shop{db: db, random: rand.New(rand.NewPCG(7, 7))}
	backdate := audit.StageFunc(func(_ context.Context, record *audit.Transaction) error {
		record.Timestamp = s.clock
		return nil
	})
	events := []audit.Event{{Key: "user.login", Verb: "signed in"}, {Key: "order.refund"}}
	if s.trail, err = audit.New(store, audit.Config{Source: "shop", Stages: []audit.Stage{backdate}, Events: events}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.trail.Close(ctx)) }()
	// SQLite follows foreign keys only on a connection that asks it to.
	if s.pool, err = db.DB(); err != nil {
		return err
	}
	s.pool.SetMaxOpenConns(1)
	if err := db.Exec("PRAGMA foreign_keys = ON").Error; err != nil {
		return err
	}
	if err := db.AutoMigrate(&Customer{}, &Product{}, &Order{}, &Item{}, &Voucher{}); err != nil {
		return err
	}
	if err := db.Use(gormplugin.New(s.trail, gormplugin.Config{})); err != nil {
		return err
	}
	for _, step := range s.plan(now) {
		s.clock = step.at
		if err := step.do(audit.WithCorrelationID(ctx, fmt.Sprintf("req-%08x", s.random.Uint32()))); err != nil {
			return err
		}
	}
	return s.trail.Flush(ctx)
}

type shop struct {
	db     *gorm.DB
	pool   *sql.DB
	trail  *audit.Trail
	random *rand.Rand
	clock  time.Time

	products  []Product
	customers []Customer
	// open holds the orders that are yet to be delivered, oldest first.
	open []*Order
}

type step struct {
	at time.Time
	do func(context.Context) error
}

// plan returns the month's steps in order. The last few are of every kind, for the first screen.
func (s *shop) plan(now time.Time) []step {
	start := now.UTC().Truncate(24*time.Hour).AddDate(0, 0, 1-days)
	steps := []step{{start, s.stock}, {start.Add(time.Minute), s.signUp}, {start.AddDate(0, 0, 3), s.issueVouchers}}
	routine := []func(context.Context) error{s.order, s.order, s.advance, s.advance, s.advance, s.advance, s.advance, s.reprice, s.logIn}
	for day := range days - 1 {
		morning := start.AddDate(0, 0, day).Add(7 * time.Hour)
		count := 5 + day/5 + s.random.IntN(6)
		if weekday := morning.Weekday(); weekday == time.Saturday || weekday == time.Sunday {
			count /= 3
		}
		for range count {
			at := morning.Add(time.Duration(s.random.IntN(12*60*60)) * time.Second)
			steps = append(steps, step{at, routine[s.random.IntN(len(routine))]})
		}
	}
	finale := []func(context.Context) error{
		s.order, s.cancel, s.order, s.discard, s.misprice, s.undoLatest, s.order, s.advance, s.expireVouchers,
		s.refuseRefund, s.move, s.reprice, s.revise, s.advance, s.miscount, s.erase,
	}
	for i, do := range finale {
		steps = append(steps, step{now.Add(time.Duration(i-len(finale)) * 431 * time.Second), do})
	}
	slices.SortStableFunc(steps, func(a, b step) int { return a.at.Compare(b.at) })
	return steps
}

func (s *shop) asStaff(ctx context.Context) context.Context {
	i := s.random.IntN(3)
	return audit.WithActor(ctx, audit.Actor{
		ID: fmt.Sprintf("staff-%d", i+1), Name: []string{"Alice Moreau", "Ben Okafor", "Chloé Tanaka"}[i], IPAddress: fmt.Sprintf("203.0.113.%d", 7+i),
	})
}

func asCustomer(ctx context.Context, c *Customer) context.Context {
	return audit.WithActor(ctx, audit.Actor{ID: fmt.Sprintf("customer-%d", c.ID), Name: c.Name, IPAddress: fmt.Sprintf("198.51.100.%d", 20+c.ID)})
}

func request(ctx context.Context, method, path string) context.Context {
	return audit.WithMetadata(ctx, map[string]string{httpaudit.MethodKey: method, httpaudit.PathKey: path})
}

func (s *shop) stock(ctx context.Context) error {
	for _, name := range []string{"Oak desk", "Desk lamp", "Wool rug", "Bookcase", "Reading chair"} {
		s.products = append(s.products, Product{
			Name: name, Price: fmt.Sprintf("%d.00", 40+s.random.IntN(300)), Stock: 100, Description: describe("two"), Shipping: shipping(531, "4.90"),
		})
	}
	return s.db.WithContext(s.asStaff(ctx)).Create(&s.products).Error
}

func describe(years string) string {
	return "Made to order in our own workshop, and checked by hand before it is packed. Small differences in colour and grain are part of the " +
		"material. It comes with a guarantee of " + years + " years, which covers faults in the making but not ordinary wear. Clean it with a dry " +
		"cloth, keep it away from radiators, and write to us if anything works loose."
}

func shipping(daily int, fee string) string {
	return fmt.Sprintf(`{"carrier":"Parcel Express","limits":{"daily":%d,"weight":30},"zones":[{"name":"home","fee":0},{"name":"abroad","fee":%s}]}`, daily, fee)
}

func (s *shop) revise(ctx context.Context) error {
	return s.db.WithContext(request(s.asStaff(ctx), "PUT", "/products/1")).Model(&Product{ID: s.products[0].ID}).
		Updates(Product{Price: "249.00", Description: describe("five"), Shipping: shipping(900, "6.50")}).Error
}

func (s *shop) issueVouchers(ctx context.Context) error {
	return s.db.WithContext(s.asStaff(ctx)).Create(slices.Repeat([]Voucher{{Status: "valid"}}, 1200)).Error
}

func (s *shop) expireVouchers(ctx context.Context) error {
	ctx = audit.WithActor(ctx, audit.Actor{ID: "nightly", Name: "Nightly job", Type: audit.ActorScheduled})
	return s.db.WithContext(ctx).Model(&Voucher{}).Where("status = ?", "valid").Update("status", "expired").Error
}

// miscount changes a row behind the plugin's back, between two reconciliations.
func (s *shop) miscount(ctx context.Context) error {
	if _, err := gormplugin.Reconcile(ctx, s.db); err != nil {
		return err
	}
	if _, err := s.pool.ExecContext(ctx, "UPDATE products SET stock = stock - 12 WHERE id = 3"); err != nil {
		return err
	}
	_, err := gormplugin.Reconcile(ctx, s.db)
	return err
}

// discard deletes an order for good, and the database its item.
func (s *shop) discard(ctx context.Context) error {
	last := s.open[len(s.open)-1]
	s.open = s.open[:len(s.open)-1]
	return s.db.WithContext(s.asStaff(ctx)).Unscoped().Delete(&Order{ID: last.ID}).Error
}

func (s *shop) misprice(ctx context.Context) error {
	return s.db.WithContext(s.asStaff(ctx)).Model(&Product{ID: s.products[1].ID}).Update("price", "1.00").Error
}

func (s *shop) undoLatest(ctx context.Context) error {
	latest, err := s.trail.Query(ctx, audit.Query{EventType: audit.EventChange, Limit: 1})
	if err == nil {
		_, err = gormplugin.Undo(s.asStaff(ctx), s.db, latest.Transactions[0].ID)
	}
	return err
}

func (s *shop) signUp(ctx context.Context) error {
	for i, name := range []string{"Dana Whitfield", "Emil Novák", "Farah Haddad", "Gustavo Lima"} {
		s.customers = append(s.customers, Customer{
			Name: name, Email: fmt.Sprintf("customer%d@example.com", i+1), Address: fmt.Sprintf("%d Mill Lane, Exampleton", 12+i), PasswordHash: "made up",
		})
	}
	return s.db.WithContext(s.asStaff(ctx)).Create(&s.customers).Error
}

func (s *shop) order(ctx context.Context) error {
	customer, product := &s.customers[s.random.IntN(len(s.customers))], s.products[s.random.IntN(len(s.products))]
	order := &Order{CustomerID: customer.ID, Status: "placed", Items: []Item{{ProductID: product.ID, Quantity: 1 + s.random.IntN(3)}}}
	s.open = append(s.open, order)
	return s.db.WithContext(request(asCustomer(ctx, customer), "POST", "/orders")).Transaction(func(tx *gorm.DB) error {
		if err := tx.Create(order).Error; err != nil {
			return err
		}
		return tx.Model(&Product{ID: product.ID}).Update("stock", gorm.Expr("stock - ?", order.Items[0].Quantity)).Error
	})
}

// advance takes the oldest open order one step on.
func (s *shop) advance(ctx context.Context) error {
	if len(s.open) == 0 {
		return s.order(ctx)
	}
	order := s.open[0]
	var change Order
	switch order.Status {
	case "placed":
		change.Status, ctx = "paid", audit.WithActor(ctx, audit.Actor{ID: "payments", Name: "Payment service", Type: audit.ActorService})
	case "paid":
		change.Status, change.Tracking = "shipped", new(fmt.Sprintf("PX-%06d", s.random.IntN(1e6)))
		ctx = request(s.asStaff(ctx), "POST", fmt.Sprintf("/orders/%d/ship", order.ID))
	default:
		change.Status, change.Note, s.open = "delivered", "Left with a neighbour", s.open[1:]
		ctx = audit.WithActor(ctx, audit.Actor{ID: "carrier", Name: "Carrier feed", Type: audit.ActorIntegration})
	}
	order.Status = change.Status
	return s.db.WithContext(ctx).Model(&Order{ID: order.ID}).Updates(change).Error
}

func (s *shop) cancel(ctx context.Context) error {
	last := s.open[len(s.open)-1]
	s.open = s.open[:len(s.open)-1]
	return s.db.WithContext(s.asStaff(ctx)).Delete(&Order{ID: last.ID}).Error
}

func (s *shop) reprice(ctx context.Context) error {
	product := Product{ID: s.products[s.random.IntN(len(s.products))].ID}
	return s.db.WithContext(s.asStaff(ctx)).Model(&product).Update("price", fmt.Sprintf("%d.50", 40+s.random.IntN(300))).Error
}

func (s *shop) move(ctx context.Context) error {
	customer := &s.customers[0]
	return s.db.WithContext(request(asCustomer(ctx, customer), "PUT", "/account")).Model(&Customer{ID: customer.ID}).
		Updates(Customer{Address: "4 Harbour Street, Exampleton", Phone: new("+44 20 7946 0142"), Email: "dana@example.org", PasswordHash: "changed"}).Error
}

func (s *shop) logIn(ctx context.Context) error {
	event := audit.Transaction{EventType: "user.login"}
	if s.random.IntN(4) == 0 {
		event.Outcome, event.FailureReason = audit.OutcomeFailure, "Wrong password"
	}
	return s.push(s.asStaff(ctx), event)
}

func (s *shop) refuseRefund(ctx context.Context) error {
	return s.push(audit.WithActor(ctx, audit.Actor{ID: "staff-2", Name: "Ben Okafor", IPAddress: "203.0.113.8"}), audit.Transaction{
		EventType: "order.refund", Summary: "Ben Okafor tried to refund Order 3", Outcome: audit.OutcomeDenied, FailureReason: "Refunds over 500 need a manager",
	})
}

func (s *shop) push(ctx context.Context, event audit.Transaction) error {
	return errors.Join(s.trail.Flush(ctx), s.trail.Push(ctx, event))
}

func (s *shop) erase(ctx context.Context) error {
	gone := s.customers[len(s.customers)-1]
	s.customers = s.customers[:len(s.customers)-1]
	_, err := s.trail.Erase(s.asStaff(ctx), audit.Subject{
		UserID: fmt.Sprintf("customer-%d", gone.ID), Entities: []audit.EntityRef{{Name: "Customer", ID: fmt.Sprint(gone.ID)}},
	}, audit.EraseOptions{Reason: "Erasure request 1042"})
	return err
}
