package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/gormtrail/audit/internal/call"
	"github.com/gormtrail/audit/internal/engine/purger"
	"github.com/gormtrail/audit/internal/engine/storage"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/wait"
)

// SevenYears is a common Retention.MaxAge. It allows for two leap days.
const SevenYears = (7*365 + 2) * 24 * time.Hour

// A Retention says how long records are kept. An age of zero keeps them for ever. An age under a
// second is refused: it is most likely a number of days without its unit, and would purge all.
//
// Where several of Tenants, Entities and EventTypes fit a record, the longest age counts, and a
// record that mixes entities lives as long as its longest.
type Retention struct {
	// MaxAge is for what none of the maps has.
	MaxAge time.Duration
	// Tenants overrides MaxAge by tenant ID.
	Tenants map[string]time.Duration
	// Entities overrides it by any name that an entity has had. A name that is unknown, is close to a
	// known one, and would keep records longer is refused, since a slip would lose them.
	Entities map[string]time.Duration
	// EventTypes overrides it by event type, such as EventRead.
	EventTypes map[string]time.Duration
	// Interval is the pause between the passes of RunRetention. The default is an hour.
	Interval time.Duration
}

func (r Retention) ages() []time.Duration {
	ages := []time.Duration{r.MaxAge}
	for _, byName := range [...]map[string]time.Duration{r.Tenants, r.Entities, r.EventTypes} {
		ages = slices.AppendSeq(ages, maps.Values(byName))
	}
	return ages
}

func (t *Trail) checkRetention(r Retention) error {
	ages := r.ages()
	_, unnamed := r.Tenants[""]
	switch {
	case slices.Min(ages) < 0 || r.Interval < 0:
		return errs.Invalid("the Retention has a negative duration")
	case slices.Max(ages) == 0:
		return errs.Invalid("the Retention sets no age, so it would never purge")
	case slices.ContainsFunc(ages, func(age time.Duration) bool { return age > 0 && age < time.Second }):
		return errs.Invalid("the Retention has an age under a second; write 90 days as 90 * 24 * time.Hour")
	case r.Interval > 0 && r.Interval < time.Millisecond:
		return errs.Invalid("Retention.Interval is %s; it needs a unit, such as time.Minute", r.Interval)
	case unnamed:
		return errs.Invalid("Retention.Tenants has an empty tenant ID")
	}
	return t.checkPurged("Retention", slices.Sorted(maps.Keys(r.Entities)), slices.Sorted(maps.Keys(r.EventTypes)))
}

// ApplyRetention purges, once, all that is older than the policy allows, as PurgeBefore does.
func (t *Trail) ApplyRetention(ctx context.Context, policy Retention, options ...PurgeOptions) (PurgeResult, error) {
	if err := t.checkRetention(policy); err != nil {
		return PurgeResult{}, err
	}
	now := time.Now()
	return t.purge(ctx, options, func(names *purgeNames) (purger.Policy, error) { return policy.at(now, names) })
}

// at returns the cutoffs that the ages come to at a time.
func (r Retention) at(now time.Time, names *purgeNames) (policy purger.Policy, err error) {
	cutoff := func(age time.Duration) time.Time {
		if age == 0 {
			return time.Time{}
		}
		return stored.Bound(now.Add(-age))
	}
	ownTenant := names.tenantID
	policy.Otherwise = cutoff(r.MaxAge)
	for _, tenantID := range slices.Sorted(maps.Keys(r.Tenants)) {
		if storage.InTenant(ownTenant, tenantID) {
			policy.Rules = append(policy.Rules, purger.Rule{Scope: purger.Scope{TenantID: stored.Identifier(tenantID)}, Cutoff: cutoff(r.Tenants[tenantID])})
		}
	}
	if age, overridden := r.Tenants[ownTenant]; overridden {
		policy.Otherwise = cutoff(age) // no record is left to MaxAge
	}
	add := func(entities, eventTypes []string, age time.Duration) error {
		// A rule keeps records longer if they would otherwise go by MaxAge, or by a shorter rule of another kind.
		others := Retention{MaxAge: r.MaxAge, Tenants: r.Tenants, Entities: r.Entities}
		if len(entities) > 0 {
			others.Entities, others.EventTypes = nil, r.EventTypes
		}
		keeps := slices.ContainsFunc(others.ages(), func(other time.Duration) bool { return cutoff(other).After(cutoff(age)) })
		scope, err := names.scope(entities, eventTypes, keeps)
		policy.Rules = append(policy.Rules, purger.Rule{Scope: scope, Cutoff: cutoff(age)})
		return err
	}
	for _, eventType := range slices.Sorted(maps.Keys(r.EventTypes)) {
		err = cmp.Or(err, add(nil, []string{eventType}, r.EventTypes[eventType]))
	}
	for _, entity := range slices.Sorted(maps.Keys(r.Entities)) {
		err = cmp.Or(err, add([]string{entity}, nil, r.Entities[entity]))
	}
	return policy, err
}

// RunRetention applies the policy now and after each Interval, until the context ends or the
// Trail is closed; then it returns nil. A pass that fails goes to Config.Logger, and the next
// one goes on. It is safe to run in several processes at once.
func (t *Trail) RunRetention(ctx context.Context, policy Retention) error {
	if err := t.checkRetention(policy); err != nil {
		return err
	}
	if _, err := t.config.confine(ctx, ""); errors.Is(err, ErrNoTenant) {
		return err
	}
	done, err := t.life.Begin(ctx)
	if err != nil {
		return err
	}
	defer done()
	ctx, stop := t.life.Bind(call.Background(ctx, 5*time.Second))
	defer stop()
	if scopeOf(ctx).actor == (Actor{}) {
		ctx = WithActor(ctx, Actor{Type: ActorScheduled})
	}
	for pause := time.Duration(0); wait.Sleep(ctx, pause) == nil; pause = cmp.Or(policy.Interval, time.Hour) {
		_, err := t.ApplyRetention(ctx, policy, PurgeOptions{Reason: "retention policy"})
		if err != nil && ctx.Err() == nil && !errors.Is(err, ErrClosed) {
			t.report(fmt.Errorf("applying the retention policy: %w", err))
		}
	}
	return nil
}
