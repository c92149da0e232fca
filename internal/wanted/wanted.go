// Package wanted narrows an audit.Filter to many rows at once. A store may yield more than a filter
// admits, so one that knows nothing of this is still right, and only slower.
package wanted

// Rows narrows a filter's entry to those that meet all of its set fields. All text is in stored form.
type Rows struct {
	// IDs holds the EntityIDs that it may have.
	IDs map[string]bool
	// One of its properties must have one of the Names, and one of the Values as its old or new value.
	// Type is the type of such properties.
	Names  []string
	Values map[string]bool
	Type   string
}

// A Hint is embedded in a filter. Only Narrow and Of can reach its Rows.
type Hint struct{ rows *Rows }

func (h *Hint) want(rows Rows) { h.rows = &rows }

// Narrow narrows a filter to some rows, which must not change afterwards.
func Narrow(filter interface{ want(Rows) }, rows Rows) { filter.want(rows) }

func (h Hint) wantedRows() *Rows { return h.rows }

// Of returns the Rows of a filter, or nil.
func Of(filter interface{ wantedRows() *Rows }) *Rows { return filter.wantedRows() }
