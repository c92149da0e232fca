package privacy_test

import (
	"bytes"
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/export"
)

func TestMetadataThatQuotesAnErasedValueGoesWithIt(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{})
	s.must(s.WithContext(asStaff(t.Context(), "/invite/her@example.com")).Create(&Customer{Name: "Zoë", Email: "her@example.com", Settings: map[string]string{"tel": "555 0100"}}))
	for _, path := range []string{"/a?to=HER%40example.com", "/b/Zo%C3%AB", "/c?tel=555+0100", `{"d":"her\u0040example.com"}`, "/customers/1/zoëtrope"} {
		s.must(s.WithContext(asStaff(t.Context(), path)).Model(&Customer{ID: 1}).Update("plan", time.Now().String()))
	}
	s.erase(customer("1"))
	s.lacks("/invite", "/a?", "/b/", "/c?", `\"d\"`)
	s.holds("/customers/1/zoëtrope", "POST", "Sam Staff")
}

func TestHeldMetadataIsErasedLaterThoughTheValueIsGone(t *testing.T) {
	t.Parallel()
	s := twoCustomers(t, setup{})
	s.must(s.WithContext(asStaff(t.Context(), "/upgrade/ann@example.com")).Model(&Customer{ID: 1}).Update("plan", "pro"))
	hold, err := s.Trail.PlaceHold(t.Context(), audit.Hold{Reason: "a case", UserID: "staff-9"})
	require.NoError(t, err)
	var copies []audit.Copy
	assert.EqualValues(t, 1, s.erase(customer("1"), audit.EraseOptions{OnCopy: func(c audit.Copy) { copies = append(copies, c) }}).Held)
	require.NotEmpty(t, copies)
	assert.Equal(t, audit.Copy{RecordID: copies[0].RecordID, Field: "Metadata:http.path", Held: true}, copies[0])
	require.NoError(t, s.Trail.ReleaseHold(t.Context(), hold.ID, "settled"))
	s.erase(customer("1"))
	s.lacks("ann@example.com")
	s.holds("POST", "a case", "settled")
}

func TestValuesReachWhatHasNoID(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{})
	s.must(s.Create(&[]Visit{{Phone: "555-0100", Place: "her place"}, {Phone: "555-01009", Place: "his place"}}),
		s.Create(&[]Note{{Text: "call Ann@Example.com."}, {Text: "call jo.ann@example.com"}}))
	failed := func(id, name, address, agent string) audit.Transaction {
		return audit.Transaction{EventType: "user.login", Outcome: audit.OutcomeFailure, UserID: id, UserName: name, IPAddress: address, Metadata: map[string]string{"agent": agent}}
	}
	require.NoError(t, s.Trail.Push(t.Context(), failed("", "ann@example.com", "192.0.2.1", "her phone"), failed("", "", "203.0.113.7", "her laptop"),
		failed("", "her flatmate", "203.0.113.7", "his laptop"), failed("user-2", "Bob", "203.0.113.77", "his phone")))
	subject := audit.Subject{Values: []string{"555-0100", "ann@example.com", "203.0.113.7"}}
	hers, theirs := []string{"her place", "192.0.2.1", "her phone", "her laptop"}, []string{"his place", "555-01009", "call jo.ann@", "her flatmate", "his laptop", "203.0.113.77"}
	about := asJSON(t, collect(t, s.Trail.About(t.Context(), subject)))
	assert.Equal(t, hers, among(about, append(hers, theirs...)))

	s.erase(subject, audit.EraseOptions{Reason: "ann@example.com has asked"})
	s.lacks(append(hers, `"555-0100"`, "Ann@Example", `"ann@example.com`, `203.0.113.7"`)...)
	s.holds(theirs...)
	for _, value := range []string{"", "ab", "true", audit.Erased, "---"} {
		_, err := s.Trail.Erase(t.Context(), audit.Subject{Values: []string{value}})
		assert.ErrorIs(t, err, audit.ErrInvalid, value)
	}
}

func TestAnErasureSaysWhereCopiesRemain(t *testing.T) {
	t.Parallel()
	s := twoCustomers(t, setup{})
	s.must(s.Model(&Order{}).Where("1 = 1").Update("status", "shipped"), s.Model(&Line{ID: 2}).Update("engraving", "From ANN@example.com"))
	require.NoError(t, s.Trail.Push(asStaff(t.Context(), "/search?q=ann%27s+street"), audit.Transaction{EventType: "search", CorrelationID: "for ann's name"}))
	for _, dry := range []bool{true, false} {
		var places []string
		result := s.erase(customer("1"), audit.EraseOptions{DryRun: dry, OnCopy: func(c audit.Copy) { places = append(places, c.Entity.Name+c.Entity.ID+" "+c.Field) }})
		assert.Equal(t, []string{"Line2 Engraving", " Metadata:http.path", " CorrelationID"}, places)
		assert.EqualValues(t, 3, result.Copies)
	}
	s.erase(audit.Subject{Values: []string{"ann@example.com", "ann's street"}})
	s.lacks("ANN@", "/search")
}

func TestAnAccessExportHasOnlyThePersonsPart(t *testing.T) {
	t.Parallel()
	s := twoCustomers(t, setup{})
	ann := audit.Actor{ID: "user-ann", IPAddress: "203.0.113.7"}
	impersonated := audit.Actor{ID: "user-ann", ImpersonatedBy: "staff-9", IPAddress: "198.51.100.99"}
	as := func(actor audit.Actor, path string) context.Context {
		return audit.WithMetadata(audit.WithActor(t.Context(), actor), map[string]string{"http.path": path})
	}
	s.must(s.WithContext(asStaff(t.Context(), "/bulk")).Model(&Customer{}).Where("1 = 1").Update("email", "<b>moved</b>\u202e"),
		s.WithContext(as(ann, "/gift/bob's words")).Model(&Line{ID: 2}).Update("engraving", "for a friend"),
		s.WithContext(as(ann, "/her/page")).Model(&Order{ID: 1}).Update("status", "paid"),
		s.WithContext(as(impersonated, "/support")).Model(&Order{ID: 1}).Update("status", "refunded"))
	subject := customer("1")
	subject.UserID = "user-ann"
	hers := []string{"ann@example.com", "203.0.113.7", "/her/page", "refunded", "Someone else updated Customer 1 (Email)", "user-ann updated Line (Engraving)"}
	for _, format := range []export.Format{export.JSON, export.HTML} {
		var file bytes.Buffer
		count, err := export.WriteSubject(t.Context(), &file, s.Trail, subject, export.SubjectOptions{Format: format})
		require.NoError(t, err)
		assert.EqualValues(t, 5, count)
		assert.Equal(t, hers, among(file.String(), append(hers, "bob", "for a friend", "staff-9", "Sam", "198.51.100.99", "/bulk", "/support")))
		if format == export.HTML {
			assert.Contains(t, file.String(), `&lt;b&gt;moved&lt;/b&gt;\u202e`)
			assert.NotRegexp(t, "holds nothing|left_out", file.String())
			continue
		}
		_, err = export.Import(t.Context(), openShop(t, setup{}).Trail, &file)
		assert.ErrorIs(t, err, audit.ErrInvalid, "an excerpt is not the record")
	}
	exports := collect(t, s.Trail.All(t.Context(), audit.Query{EventType: audit.EventExport}))
	require.Len(t, exports, 2)
	assert.Equal(t, map[string]string{"export.filter": "Subject=[REDACTED]", "export.format": "html", "export.records": "5"}, exports[0].Metadata)

	var nothing bytes.Buffer
	_, err := export.WriteSubject(t.Context(), &nothing, s.Trail, subject, export.SubjectOptions{Format: export.CSV})
	assert.ErrorIs(t, err, audit.ErrInvalid)
	_, err = export.WriteSubject(t.Context(), &nothing, s.Trail, audit.Subject{})
	assert.ErrorIs(t, err, audit.ErrInvalid)
	assert.Empty(t, nothing.String())
	_, err = export.WriteSubject(t.Context(), &nothing, s.Trail, customer("9"), export.SubjectOptions{Format: export.HTML})
	require.NoError(t, err)
	assert.Contains(t, nothing.String(), "holds nothing about you")
}

func TestAnOperatorsHoldOnATenantIsNotThatTenantsToSeeOrRelease(t *testing.T) {
	t.Parallel()
	s := openShop(t, setup{Trail: audit.Config{RequireTenant: true}})
	operator, acme, globex := audit.WithAllTenants(t.Context()), audit.WithTenant(t.Context(), audit.Tenant{ID: "acme"}), audit.WithTenant(t.Context(), audit.Tenant{ID: "globex"})
	s.must(s.WithContext(acme).Create(&Customer{Name: "of acme"}), s.WithContext(globex).Create(&Customer{Name: "of globex"}))
	hold, err := s.Trail.PlaceHold(operator, audit.Hold{TenantID: "acme", Entity: ref("Customer", "1"), Reason: "a fraud inquiry"})
	require.NoError(t, err)
	assert.Equal(t, "acme", hold.TenantID)
	_, err = s.Trail.PlaceHold(operator, audit.Hold{TenantID: "initech", Reason: "another inquiry"})
	require.NoError(t, err)

	listed, err := s.Trail.Holds(acme)
	require.NoError(t, err)
	assert.Empty(t, listed)
	assert.ErrorIs(t, s.Trail.ReleaseHold(acme, hold.ID, "mine"), audit.ErrNotFound)
	for ctx, want := range map[context.Context]audit.EraseResult{acme: {Held: 1}, globex: {}} {
		result, err := s.Trail.Erase(ctx, audit.Subject{Entities: []audit.EntityRef{ref("Customer", "1"), ref("Customer", "2")}})
		require.NoError(t, err)
		assert.Equal(t, want.Held, result.Held)
	}
	s.holds("of acme")
	s.lacks("of globex")

	require.NoError(t, s.Trail.ReleaseHold(operator, hold.ID, "no fraud"))
	assert.NotContains(t, asJSON(t, collect(t, s.Trail.All(acme, audit.Query{}))), "fraud")
	_, err = s.Trail.Erase(acme, customer("1"))
	require.NoError(t, err)
	s.lacks("of acme", "fraud")
	for _, ctx := range []context.Context{operator, acme} {
		report, err := s.Trail.Verify(ctx)
		require.NoError(t, err)
		assert.True(t, report.OK(), "%+v", report)
	}
}
