package audit_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/testing/memstore"
)

// aged returns a numbered event that is some hours old, with an entry for each entity.
func aged(number int, hours float64, eventType string, entities ...string) audit.Transaction {
	event := audit.Transaction{ID: id(number), EventType: eventType, Timestamp: time.Now().Add(-time.Duration(hours * float64(time.Hour)))}
	for _, entity := range entities {
		event.Entries = append(event.Entries, audit.Entry{Action: audit.ActionUpdate, EntityName: entity, EntityID: "1"})
	}
	return event
}

func TestReadsGoEarlyAndPaymentsLate(t *testing.T) {
	const h = time.Hour
	uncaptured := func(number int, entity string) audit.Transaction {
		event := aged(number, 6, audit.EventUncaptured)
		event.Metadata = pairs{"entity": entity}
		return event
	}
	trail, store := start(t, audit.Config{},
		aged(1, 2, audit.EventRead, "Order"), aged(2, 2, audit.EventChange, "Order"), aged(3, 6, audit.EventChange, "Order"),
		aged(4, 6, audit.EventChange, "Payment"), aged(5, 6, audit.EventChange, "Order", "Payment"), aged(6, 6, audit.EventRead, "Payment"),
		aged(7, 12, audit.EventChange, "Payment"), aged(8, 6, "user.login"), aged(9, 2, audit.EventRead, "Invoice"),
		uncaptured(10, "Payment"), uncaptured(11, "Order"), uncaptured(12, audit.Erased))
	hold(t, trail, audit.Hold{Reason: "case", Entity: audit.EntityRef{Name: "Invoice"}})
	result, err := trail.ApplyRetention(t.Context(), audit.Retention{MaxAge: 4 * h, Entities: ages{"payment": 8 * h, "Shipment": h}, EventTypes: ages{audit.EventRead: h}})
	require.NoError(t, err)
	assert.Equal(t, audit.PurgeResult{Records: 5, Entries: 3, Held: 1, Unmatched: `no entity is named "Shipment"`}, result)
	assert.Equal(t, []int{2, 4, 5, 6, 9, 10, 12}, numbers(store.Contents().Records))
	assert.Empty(t, problems(t, trail))
}

func TestARandomPolicyRemovesJustWhatItsLongestRuleAllows(t *testing.T) {
	random := rand.New(rand.NewPCG(16, 6))
	tenants, types, entities := []string{"", "a", "b"}, []string{audit.EventChange, audit.EventRead, "user.login"}, []string{"Order", "Payment", "Customer"}
	some := func(all []string) []string {
		return slices.DeleteFunc(slices.Clone(all), func(string) bool { return random.IntN(3) > 0 })
	}
	someAges := func(all []string) ages {
		chosen := ages{}
		for _, name := range some(all) {
			chosen[name] = time.Duration(random.IntN(6)) * time.Hour
		}
		return chosen
	}
	for range 150 {
		policy := audit.Retention{MaxAge: time.Duration(random.IntN(6)) * time.Hour, Tenants: someAges(tenants[1:]), Entities: someAges(entities), EventTypes: someAges(types)}
		policy.Entities["Shipment"] = time.Hour
		var options audit.PurgeOptions
		if random.IntN(3) == 0 {
			options.Entities, options.EventTypes = some(entities), some(types)
		}
		tenant := tenants[random.IntN(4)%3]
		var events []audit.Transaction
		var want []int
		for number := 1; number <= 40; number++ {
			hours, names := float64(random.IntN(6))+0.5, some(entities)
			event := inTenant(tenants[random.IntN(3)], aged(number, hours, types[random.IntN(3)], names...))
			if len(names) == 0 {
				names = []string{""}
			}
			stays := tenant != "" && tenant != event.TenantID || len(options.EventTypes) > 0 && !slices.Contains(options.EventTypes, event.EventType)
			for _, name := range names {
				var fitting []time.Duration
				for i, byName := range []ages{policy.Tenants, policy.EventTypes, policy.Entities} {
					if age, ok := byName[[]string{event.TenantID, event.EventType, name}[i]]; ok {
						fitting = append(fitting, age)
					}
				}
				if fitting == nil {
					fitting = append(fitting, policy.MaxAge)
				}
				stays = stays || slices.Min(fitting) == 0 || slices.Max(fitting).Hours() > hours || len(options.Entities) > 0 && !slices.Contains(options.Entities, name)
			}
			if events = append(events, event); stays {
				want = append(want, number)
			}
		}
		trail, store := start(t, audit.Config{}, events...)
		about := fmt.Sprintf("%+v %+v in %q", policy, options, tenant)
		options.DryRun = true
		dry, err := trail.ApplyRetention(asTenant(t, tenant), policy, options)
		require.NoError(t, err, about)
		options.DryRun = false
		result, err := trail.ApplyRetention(asTenant(t, tenant), policy, options)
		require.NoError(t, err, about)
		require.Equal(t, want, numbers(store.Contents().Records), about)
		require.Equal(t, dry, result, about)
		require.Empty(t, problems(t, trail), about)
	}
}

func TestASlipInARuleLosesNoRecord(t *testing.T) {
	const h = time.Hour
	trail, store := start(t, audit.Config{}, aged(1, 6, audit.EventChange, "Payment"), aged(2, 6, "user.login"))
	for want, policy := range map[string]audit.Retention{
		`the nearest is "Payment"`:    {MaxAge: h, Entities: ages{"Paymnet": 8 * h}},
		`no entity is named "paymen`:  {EventTypes: ages{audit.EventChange: h}, Entities: ages{"payments": 0}},
		`the nearest is "user.login"`: {MaxAge: h, EventTypes: ages{"user.logins": 8 * h}},
		"never purged":                {EventTypes: ages{audit.EventHold: h}},
		"empty":                       {Entities: ages{"": h}},
		"under a second":              {Entities: ages{"Payment": 30}},
		"negative":                    {MaxAge: h, EventTypes: ages{"user.login": -h}},
	} {
		_, err := trail.ApplyRetention(t.Context(), policy)
		require.ErrorIs(t, err, audit.ErrInvalid, want)
		assert.ErrorContains(t, err, want)
	}
	result, err := trail.PurgeBefore(t.Context(), time.Now(), audit.PurgeOptions{Entities: []string{"Paymnet"}, EventTypes: []string{"user.logout"}})
	require.NoError(t, err)
	assert.Equal(t, "no entity is named \"Paymnet\"; the nearest is \"Payment\"\nno record has the event type \"user.logout\"", result.Unmatched)
	assert.Equal(t, []int{1, 2}, numbers(store.Contents().Records))
}

func TestTheScheduledRetentionGoesByEventType(t *testing.T) {
	store := memstore.New()
	trail := open(t, store, audit.Config{})
	var events []audit.Transaction
	for number := 1; number <= 1500; number++ {
		events = append(events, aged(number, 2, audit.EventRead, "Order"))
	}
	require.NoError(t, trail.Push(t.Context(), append(events, aged(1501, 2, audit.EventChange, "Order"))...))
	ended := make(chan error)
	go func() {
		ended <- trail.RunRetention(t.Context(), audit.Retention{EventTypes: ages{audit.EventRead: time.Hour}})
	}()
	require.Eventually(t, func() bool { return len(numbers(store.Contents().Records)) == 1 }, time.Minute, 5*time.Millisecond)
	purges := ofType(t, trail, audit.EventPurge)
	require.Len(t, purges, 2)
	assert.Equal(t, audit.EventRead, purges[0].Metadata["audit.event_types"])
	assert.True(t, purges[0].PartOf == purges[1].ID || purges[1].PartOf == purges[0].ID, "the batches are parts of one purge")
	require.NoError(t, trail.Close(t.Context()))
	assert.NoError(t, <-ended)
}
