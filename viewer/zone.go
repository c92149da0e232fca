package viewer

import (
	"time"

	"github.com/gormtrail/audit/internal/ui/filters"
	"github.com/gormtrail/audit/internal/ui/present"
)

// A zoneView is the zone that a page's times are in, and the form that shows the page in another.
// The choice travels in the URL, so that a link means the same days to whoever opens it.
type zoneView struct {
	Name, Chosen string
	Changeable   bool
	Kept         []field
	Offers       []string
}

func (q *request) readZone() error {
	if !q.taken().Has("zone") {
		return nil
	}
	zone, err := filters.Zone(q.params.Get("zone"))
	if err != nil {
		q.params.Del("zone") // or each link on the refusal's page would lead to another
		return badRequest("zone: %v", err)
	}
	q.zone = zone
	return nil
}

// chosenZone is nil if neither the reader nor the Config has chosen one.
func (q *request) chosenZone() *time.Location {
	if q.config.Zone == nil && !q.params.Has("zone") {
		return nil
	}
	return q.zone
}

func (q *request) zoneView(changeable bool) zoneView {
	view := zoneView{Name: q.zone.String(), Chosen: q.params.Get("zone"), Changeable: changeable}
	if view.Name == "" || view.Name == "Local" {
		view.Name = "the server's zone, now " + present.Offset(time.Now(), q.zone)
	}
	view.Kept = hiddenFields(with(q.taken(), "zone", ""))
	view.Offers = []string{
		"UTC", "America/Los_Angeles", "America/Denver", "America/Chicago", "America/New_York", "America/Sao_Paulo", "Europe/London", "Europe/Berlin",
		"Europe/Istanbul", "Africa/Lagos", "Africa/Nairobi", "Asia/Dubai", "Asia/Kolkata", "Asia/Jakarta", "Asia/Shanghai", "Asia/Tokyo", "Australia/Sydney",
	}
	return view
}
