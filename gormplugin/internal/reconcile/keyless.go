package reconcile

import (
	"context"
	"crypto/sha256"
	"slices"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin/internal/capture"
	"github.com/gormtrail/audit/internal/engine/sorted"
)

// mostTold is how many rows that are alike in their compared columns can be told apart by the others.
const mostTold = 1000

// keyless compares a table without a key. Only their values identify its rows, so it counts how
// often the table and the trail have each. A changed row is one that is gone and one that is unknown.
type keyless struct {
	// changes holds them until it is known which columns all of them have in clear.
	changes    sorted.Items
	uncompared []bool
}

func (k *keyless) note(c *change) {
	inClear := make([]bool, len(k.uncompared))
	for _, v := range c.values {
		inClear[v.column] = !v.erased && (!v.redacted || v.old == nil && v.text == nil)
	}
	for i := range inClear {
		k.uncompared[i] = k.uncompared[i] || !inClear[i]
	}
}

// sides returns the row that a change takes out of the table and the one that it puts in. Either may be nil.
func (c *comparison) sides(change *change) (removed, added []field) {
	if !change.creates {
		removed = make([]field, len(c.Columns))
	}
	if !change.removes {
		added = make([]field, len(c.Columns))
	}
	for _, v := range change.values {
		if added != nil {
			added[v.column] = field{value: v, known: true}
		}
		if v.text = v.old; removed != nil {
			removed[v.column] = field{value: v, known: true}
		}
	}
	return removed, added
}

func fieldsOf(row capture.Row) []field {
	fields := make([]field, len(row))
	for i, text := range row {
		fields[i] = field{value: value{text: text}, known: true}
	}
	return fields
}

// plain returns a value in the form that is the same for a row and for its entry, even one that has cut it.
func (c *comparison) plain(i int, f *field) *string {
	const longest = 64
	switch {
	case f.text == nil:
		return nil
	case cutDigest(f.cut, *f.text) != "":
		return new(cutDigest(true, *f.text))
	case len(*f.text) > longest:
		return new(digest(*f.text))
	}
	return new(c.Columns[i].Kind.Plain(*f.text))
}

// groupOf returns what is the same for rows that are alike in their compared columns.
func (c *comparison) groupOf(fields []field) string {
	var all sorted.Value
	for i := range fields {
		if column := &c.Columns[i]; !c.keyless.uncompared[i] && !column.LeftOut && !column.AutoUpdated {
			all.Optional(c.plain(i, &fields[i]))
		}
	}
	sum := sha256.Sum256(all)
	return string(sum[:16])
}

// fits reports whether all that an entry has in clear is as a row has it.
func (c *comparison) fits(entry []field, row capture.Row) bool {
	for i, f := range fieldsOf(row) {
		if e := &entry[i]; e.known && !e.redacted && !e.erased && !c.Columns[i].AutoUpdated && !capture.Text.Same(c.plain(i, e), c.plain(i, &f)) {
			return false
		}
	}
	return true
}

// A group is the rows that are alike in their compared columns.
type group struct {
	key string
	// rows and entries count them in the table and in the trail, before the late changes.
	rows, entries          int64
	lateAdded, lateRemoved int64
	// unmatched holds some of the rows that fit no entry, and spare some of the entries that fit no row.
	unmatched []capture.Row
	spare     []*known
	// erased has what erasures have removed from any of its entries.
	erased known
}

func (c *comparison) regroup(ctx context.Context, groups *sorted.Items) error {
	for item, err := range c.keyless.changes.All(ctx) {
		if err != nil {
			return err
		}
		change := parseChange(item.Value)
		removed, added := c.sides(&change)
		for side, fields := range [][]field{removed, added} {
			if fields != nil && !change.foreign {
				groups.Add(c.groupOf(fields), item.Order, append(append(c.value[:0], byte(side)), item.Value...))
			}
		}
	}
	c.keyless.changes.Close()
	for item, err := range c.items.All(ctx) {
		if err != nil {
			return err
		}
		groups.Add(c.groupOf(fieldsOf(c.parseRow(item.Value))), lastOrder, item.Value)
	}
	c.items.Close()
	return nil
}

// lastOrder puts a group's rows after its changes.
const lastOrder = 1 << 63

func (c *comparison) eachGroup(ctx context.Context, groups *sorted.Items, visit func(*group) error) error {
	var g *group
	for item, err := range groups.All(ctx) {
		if err == nil && g != nil && string(item.Key) != g.key {
			err, g = visit(g), nil
		}
		if err != nil {
			return err
		}
		if g == nil {
			g = &group{key: string(item.Key), erased: known{fields: make([]field, len(c.Columns))}}
		}
		if item.Order == lastOrder {
			c.addRow(g, c.parseRow(item.Value))
		} else {
			c.addSide(g, parseChange(item.Value[1:]), item.Value[0] == 1)
		}
	}
	if g == nil {
		return nil
	}
	return visit(g)
}

func (c *comparison) addSide(g *group, change change, adds bool) {
	removed, added := c.sides(&change)
	for _, v := range change.values {
		g.erased.fields[v.column].erased = g.erased.fields[v.column].erased || v.erased
	}
	g.erased.erasedPersonal = g.erased.erasedPersonal || change.erasedPersonal
	if change.tenant.ID != "" {
		g.erased.tenant = change.tenant
	}
	switch {
	case change.late && adds:
		g.lateAdded++
	case change.late:
		g.lateRemoved++
	case adds:
		if g.entries++; len(g.spare) < mostTold {
			g.spare = append(g.spare, &known{fields: added, tenant: change.tenant, label: change.label, labelProperty: change.labelProperty})
		}
	case g.entries > 0: // otherwise the row was older than the trail
		g.entries--
		row := make(capture.Row, len(removed))
		for i := range row {
			row[i] = removed[i].text
		}
		if !c.take(g, row) && int64(len(g.spare)) > g.entries {
			g.spare = g.spare[1:]
		}
	}
}

// take removes a spare entry that fits a row, and reports whether there was one.
func (c *comparison) take(g *group, row capture.Row) bool {
	i := slices.IndexFunc(g.spare, func(k *known) bool { return c.fits(k.fields, row) })
	if i >= 0 {
		g.spare = slices.Delete(g.spare, i, i+1)
	}
	return i >= 0
}

func (c *comparison) addRow(g *group, row capture.Row) {
	if g.rows++; !c.take(g, row) && len(g.unmatched) < mostTold {
		g.unmatched = append(g.unmatched, row)
	}
	if c.TenantID != "" {
		if _, ours := c.tenantOf(row, &g.erased); ours {
			c.result.Rows++
		}
	}
}

func (c *comparison) compareKeyless(ctx context.Context) error {
	// identical says that the rows of a group are alike in all that is recorded.
	identical := true
	for i, left := range c.keyless.uncompared {
		if left && !c.Columns[i].LeftOut {
			c.leaveUncompared(i)
			identical = false
		}
	}
	if !c.records(audit.ActionUpdate) || !c.records(audit.ActionDelete) || !c.records(audit.ActionCreate) {
		return Gap("without a key, its rows can be compared only if all kinds of write are recorded")
	}
	var groups sorted.Items
	defer groups.Close()
	err := c.regroup(ctx, &groups)
	var missing int64
	if err == nil {
		err = c.eachGroup(ctx, &groups, func(g *group) error {
			missing += max(0, g.entries-g.lateRemoved-g.rows)
			return c.eachSurplus(g, g.rows-g.entries-g.lateAdded, len(g.unmatched), identical, func(i int) error {
				f := &finding{row: g.unmatched[i], known: &g.erased, anew: true, group: g.key}
				var ours bool
				if f.tenant, ours = c.tenantOf(f.row, f.known); !ours {
					return nil
				}
				return c.suspect(ctx, f)
			})
		})
	}
	if err == nil {
		err = c.settle(ctx)
	}
	if err != nil || missing == 0 {
		return err
	}
	if !c.mayBeGone() {
		if c.TenantID == "" {
			c.result.Unchecked += missing
		}
		return nil
	}
	err = c.eachGroup(ctx, &groups, func(g *group) error {
		return c.eachSurplus(g, g.entries-g.lateRemoved-g.rows, len(g.spare), identical, func(i int) error {
			return c.suspect(ctx, &finding{known: g.spare[i], tenant: g.spare[i].tenant, group: g.key})
		})
	})
	if err != nil {
		return err
	}
	return c.settle(ctx)
}

// eachSurplus passes on which of some held rows stand for those that one side has too many of.
func (c *comparison) eachSurplus(g *group, surplus int64, held int, identical bool, visit func(i int) error) error {
	for n := range max(0, surplus) {
		switch {
		case g.lateAdded+g.lateRemoved > 0:
			c.uncheck(writtenMeanwhile)
		case held == 0 || !identical && (n >= int64(held) || min(g.rows, g.entries) > mostTold):
			c.uncheck("it has no key, and too many rows are alike in the columns that can be compared")
		default:
			if err := visit(max(0, held-1-int(n))); err != nil {
				return err
			}
		}
	}
	return nil
}
