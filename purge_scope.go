package audit

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gormtrail/audit/internal/catalog"
	"github.com/gormtrail/audit/internal/engine/purger"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/errs"
	"github.com/gormtrail/audit/internal/seam"
)

// checkPurged refuses the names that no purge could go by.
func (t *Trail) checkPurged(owner string, entities, eventTypes []string) error {
	if slices.Contains(entities, "") || slices.Contains(eventTypes, "") {
		return errs.Invalid("%s has an empty entity name or event type", owner)
	}
	for _, eventType := range eventTypes {
		if slices.Contains([]string{EventPurge, EventErase, EventHold, EventRelease, EventCatalog, EventReconcile}, eventType) {
			return errs.Invalid("records of the event type %q are never purged", eventType)
		}
	}
	return nil
}

// purgeNames finds out what the names in one purge stand for.
type purgeNames struct {
	removal
	trail     *Trail
	ctx       context.Context
	view      *catalog.View
	unmatched []string
}

// scope returns the context's tenant's records of some entities and event types. keeps says that
// records depend on it to survive, so that a slip in a name must not pass.
func (n *purgeNames) scope(entities, eventTypes []string, keeps bool) (purger.Scope, error) {
	scope := purger.Scope{TenantID: stored.Identifier(n.tenantID), EventTypes: convertAll(eventTypes, stored.Identifier)}
	var unknown []string
	for _, name := range entities {
		if err := n.readCatalog(); err != nil {
			return scope, err
		}
		match, why, err := n.trail.resolve(n.ctx, n.view, EntityRef{Name: name}, n.tenantID)
		if err != nil {
			return scope, err
		}
		scope.Entities, unknown = append(scope.Entities, purger.EntityOf(n.view, match)), append(unknown, why)
		if why != "" && keeps && n.tenantID != "" && len(catalog.Nearest(name, n.view.Names())) > 0 {
			return scope, misspelt(why) // a tenant is not told the catalog's names
		}
	}
	for _, eventType := range eventTypes {
		why, err := n.unknownEvent(eventType)
		if err != nil {
			return scope, err
		}
		unknown = append(unknown, why)
	}
	for _, why := range unknown {
		if keeps && strings.Contains(why, nearestIs) {
			return scope, misspelt(why)
		}
	}
	n.unmatched = catalog.Union(n.unmatched, unknown)
	return scope, nil
}

func misspelt(why string) error {
	return errs.Invalid("nothing is purged, since a rule that keeps records may be misspelt: %s", why)
}

// readCatalog fails where an entity could have names that are not known, and lose the records under them.
func (n *purgeNames) readCatalog() (err error) {
	if n.view != nil {
		return nil
	}
	if errors.Is(n.catalog.undelivered, seam.ErrCatalogBehind) {
		return fmt.Errorf("audit: the purge goes by an entity that may have further names, so nothing is removed: %w", n.catalog.undelivered)
	}
	view, err := n.catalog.reader.Read(n.ctx)
	if err == nil && view.Altered {
		return errCatalogAltered
	}
	n.view = view
	return err
}

// unknownEvent says if an event type is neither built in, registered nor recorded, with the nearest that is.
func (n *purgeNames) unknownEvent(eventType string) (string, error) {
	const mostRecords = 2000
	types := slices.Collect(maps.Keys(n.trail.pipeline.events.events))
	if slices.Contains(types, eventType) {
		return "", nil
	}
	query := Query{TenantID: n.tenantID, EventType: eventType}
	if found, err := (selection{n.trail.store, []Filter{{Query: query.stored()}}}).any(n.ctx); found || err != nil {
		return "", err
	}
	query.EventType = ""
	count := 0
	for record, err := range n.trail.store.find(n.ctx, Filter{Query: query.stored()}) {
		if err != nil && !errors.Is(err, ErrDamaged) {
			return "", err
		}
		if types, count = catalog.Union(types, []string{stored.DecodeText(record.EventType)}), count+1; count == mostRecords {
			break
		}
	}
	why := fmt.Sprintf("no record has the event type %q", stored.OneLine(eventType))
	slices.Sort(types)
	if i := slices.IndexFunc(types, func(known string) bool { return isSlip(eventType, known) }); i >= 0 {
		why += fmt.Sprintf("%s%q", nearestIs, stored.OneLine(types[i]))
	}
	return why, nil
}

// isSlip is stricter than catalog.Nearest, since event types differ by little, as user.login and user.logout do.
func isSlip(typed, known string) bool {
	const mostLetters = 2
	a, b := strings.ToLower(typed), strings.ToLower(known)
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return max(len(a), len(b)) <= mostLetters || strings.HasSuffix(known, "."+typed)
}

// inScope selects at least the records that have something in a scope.
func (b backend) inScope(scope purger.Scope) selection {
	s, eventTypes := selection{from: b}, scope.EventTypes
	if len(eventTypes) == 0 {
		eventTypes = []string{""}
	}
	for _, eventType := range eventTypes {
		query := Query{TenantID: scope.TenantID, EventType: eventType, OldestFirst: true}
		if len(scope.Entities) == 0 {
			s.filters = append(s.filters, Filter{Query: query})
			continue
		}
		for _, entity := range scope.Entities {
			for _, match := range entity.Matches {
				for _, source := range match.Sources {
					query.EntityName = source.Name
					s.filters = append(s.filters, Filter{Query: query})
				}
			}
		}
		if eventType == "" || eventType == EventUncaptured { // those have their entity in the metadata
			s.filters = append(s.filters, Filter{Query: Query{TenantID: scope.TenantID, EventType: EventUncaptured, OldestFirst: true}})
		}
	}
	return s
}

// entityNamesIn returns the entity names of a record's entries, or only of those that write.
func entityNamesIn(record *sealable, writes bool) (names []string) {
	for i := range record.Entries {
		if entry := &record.Entries[i]; (!writes || entry.Action.writes()) && !slices.Contains(names, entry.EntityName) {
			names = append(names, entry.EntityName)
		}
	}
	return names
}
