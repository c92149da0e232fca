package viewer

import (
	"net/http"
	"time"

	"github.com/gormtrail/audit"
)

type ledgerView struct {
	// Report is nil until a verification is asked for.
	Report *audit.Report
	// Delivery covers every tenant, so a confined reader gets none.
	Delivery *audit.Status
	From, To string
}

func (q *request) verify() (audit.Report, error) {
	query, err := q.query()
	if err != nil {
		return audit.Report{}, err
	}
	select {
	case q.verifying <- struct{}{}:
		defer func() { <-q.verifying }()
	case <-q.ctx.Done():
		return audit.Report{}, q.ctx.Err()
	}
	return q.trail.Verify(q.ctx, audit.VerifyOptions{From: query.From, To: query.To})
}

func (q *request) ledgerPage() error { return q.showLedger(nil) }

func (q *request) verifyPage() error {
	report, err := q.verify()
	if err != nil {
		return err
	}
	return q.showLedger(&report)
}

func (q *request) showLedger(report *audit.Report) error {
	view := ledgerView{Report: report, From: q.params.Get("from"), To: q.params.Get("to")}
	if q.access.AllTenants {
		if status, err := q.trail.Status(q.ctx); err != nil {
			q.log(err)
		} else if status != (audit.Status{}) { // zeros from a process that delivers nothing would only reassure
			status.OldestPending = status.OldestPending.Round(time.Second)
			view.Delivery = &status
		}
	}
	return render(q, http.StatusOK, "ledger", "Ledger", view)
}
