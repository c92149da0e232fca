package viewer

import (
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/engine/stored"
	"github.com/gormtrail/audit/internal/ui/group"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

type errorBody struct {
	Error string
}

type listBody struct {
	Transactions []audit.Transaction
	Next         string `json:",omitempty"`
	Incomplete   bool
	Unmatched    string    `json:",omitempty"`
	Searched     *searched `json:",omitempty"`
}

type transactionBody struct {
	ID               uuid.UUID `json:"Id"`
	From, To         time.Time
	Records, Changes int64
	Totals           []totalBody
	Incomplete       bool
}

type totalBody struct {
	Entity string
	Action audit.Action
	Origin present.Origin `json:",omitempty"`
	Count  int64
}

type entitiesBody struct {
	Entities []audit.Entity
}

func sendJSON[T any](q *request, status int, body T) error {
	text, err := present.JSON(body, "")
	if err == nil {
		q.send(status, "application/json", text)
	}
	return err
}

func (q *request) listJSON() error {
	query, err := q.query()
	if err != nil {
		return err
	}
	var body listBody
	query.Progress = func(read int64, reached time.Time) { body.Searched = &searched{read, reached} }
	page, err := q.trail.Query(q.ctx, query)
	if body.Incomplete, err = q.tolerate(err); err != nil {
		return err
	}
	if body.Next = page.Next; len(page.Transactions) == 0 {
		body.Unmatched = q.unmatched(query, page.Unmatched)
	}
	if err := q.recordList("list", len(page.Transactions)); err != nil {
		return err
	}
	body.Transactions = make([]audit.Transaction, len(page.Transactions))
	for i, record := range page.Transactions {
		body.Transactions[i] = record.Encoded()
	}
	return sendJSON(q, http.StatusOK, body)
}

func (q *request) recordJSON() error {
	record, err := q.record("record")
	if err != nil {
		return err
	}
	return sendJSON(q, http.StatusOK, record.Encoded())
}

func (q *request) transactionJSON() error {
	record, err := q.record("transaction")
	if err != nil {
		return err
	}
	g, err := group.Of(q.ctx, q.trail, &record, streamPatience)
	if err != nil {
		return err
	}
	body := transactionBody{ID: g.ID(), From: g.First.Timestamp, To: g.Last, Records: g.Records, Changes: g.Changes, Totals: []totalBody{}, Incomplete: g.Partial}
	for _, total := range g.Largest() {
		body.Totals = append(body.Totals, totalBody{stored.Text(total.Entity), total.Deed.Action, total.Deed.Origin, total.Count})
	}
	return sendJSON(q, http.StatusOK, body)
}

func (q *request) namesJSON() error {
	offer, err := lookup.Offered(q.ctx, q.trail, audit.Query{EntityName: q.params.Get("entity"), TenantID: q.params.Get("tenant")})
	if err != nil {
		return err
	}
	return sendJSON(q, http.StatusOK, typable(offer))
}

// entitiesJSON gives only names and marks, and reader rules hide only values.
func (q *request) entitiesJSON() error {
	entities, err := q.trail.Entities(q.ctx)
	if err != nil {
		return err
	}
	body := entitiesBody{Entities: make([]audit.Entity, len(entities))}
	for i, entity := range entities {
		body.Entities[i] = present.WithoutNulls(entity)
	}
	return sendJSON(q, http.StatusOK, body)
}

func (q *request) verifyJSON() error {
	report, err := q.verify()
	if err != nil {
		return err
	}
	return sendJSON(q, http.StatusOK, present.VerdictOf(report))
}
