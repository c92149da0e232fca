package viewer

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/gormtrail/audit"
)

type differenceBody struct {
	From, To endBody
	Changes  []audit.Property
}

// An endBody is an entity at one end of a comparison.
type endBody struct {
	Exists, Complete bool
	Doubts           []string
}

type reconciliationsBody struct {
	Reconciliations []reconciliationBody
}

type reconciliationBody struct {
	Entity, Table, Address                  string
	At                                      time.Time
	Complete                                bool
	CompleteAt                              time.Time `json:",omitzero"`
	Rows, Unknown, Changed, Gone, Unchecked int64     `json:",omitzero"`
	Gaps, Uncompared                        []string  `json:",omitempty"`
}

// historyJSON's cursor is the last record's position in the ledger, which is the order of a history.
func (q *request) historyJSON() error {
	const pageSize, pageEntries = 100, 50_000
	ctx, cancel := q.streaming()
	defer cancel()
	ctx, entity, err := q.row(ctx)
	if err != nil {
		return err
	}
	related, err := q.isRelated()
	if err != nil {
		return err
	}
	limit, err := q.number("limit")
	if err != nil {
		return err
	}
	after, err := strconv.ParseInt(cmp.Or(q.params.Get("cursor"), "-1"), 10, 64)
	if err != nil {
		return badRequest("cursor: it is not the Next of a page")
	}
	body, found, entries := listBody{Transactions: []audit.Transaction{}}, false, 0
	for record, err := range q.history(ctx, entity, related) {
		damaged, err := q.tolerate(err)
		if err != nil {
			return err
		}
		if body.Incomplete, found = body.Incomplete || damaged, found || !damaged; damaged || record.Position <= after {
			continue
		}
		// Another program's records have no position, so no page ends among them.
		if count := len(body.Transactions); record.Position > 0 && (count >= min(cmp.Or(limit, pageSize), audit.MaxPageSize) || entries > pageEntries) {
			body.Next = strconv.FormatInt(body.Transactions[count-1].Position, 10)
			break
		}
		body.Transactions, entries = append(body.Transactions, record.Encoded()), entries+len(record.Entries)
	}
	if !found {
		body.Unmatched = q.unmatched(audit.Query{EntityName: entity.Name, EntityID: entity.ID, TenantID: q.params.Get("tenant")}, "")
	}
	if err := q.recordRow("timeline", entity, found); err != nil {
		return err
	}
	return sendJSON(q, http.StatusOK, body)
}

func (q *request) differenceJSON() error {
	ctx, entity, err := q.row(q.ctx)
	if err != nil {
		return err
	}
	var times stateView
	if err := q.readTimes(&times); err != nil {
		return err
	} else if times.From == "" {
		return errNoStart
	}
	d, err := q.trail.Diff(ctx, entity, times.FromTime, times.ToTime)
	if err != nil {
		return err
	}
	if err := q.recordRow("difference", entity, len(d.From.Fields)+len(d.To.Fields) > 0); err != nil {
		return err
	}
	end := func(state audit.State) endBody {
		body := endBody{Exists: state.Exists, Complete: state.Complete, Doubts: []string{}}
		for _, doubt := range state.Doubts {
			body.Doubts = append(body.Doubts, doubt.Reason)
		}
		return body
	}
	encoded := audit.Transaction{Entries: []audit.Entry{{Properties: d.Changes}}}.Encoded()
	return sendJSON(q, http.StatusOK, differenceBody{From: end(d.From), To: end(d.To), Changes: append([]audit.Property{}, encoded.Entries[0].Properties...)})
}

func (q *request) reconciliationsJSON() error {
	all, err := q.reconciliations(q.ctx)
	if err != nil {
		return err
	}
	body := reconciliationsBody{Reconciliations: make([]reconciliationBody, len(all))}
	for i, r := range all {
		body.Reconciliations[i] = reconciliationBody{
			Entity: r.Entity, Table: r.Table, Address: r.Address, At: r.At, Complete: r.Complete, CompleteAt: r.CompleteAt,
			Rows: r.Rows, Unknown: r.Unknown, Changed: r.Changed, Gone: r.Gone, Unchecked: r.Unchecked, Gaps: r.Gaps, Uncompared: r.Uncompared,
		}
	}
	return sendJSON(q, http.StatusOK, body)
}
