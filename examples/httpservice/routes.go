package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"log"
	"net/http"
	"net/url"
	"strconv"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/gormplugin"
	"github.com/gormtrail/audit/httpaudit"
	"github.com/gormtrail/audit/viewer"
)

// An Order is audited, as every model is by default.
type Order struct {
	ID       uint
	TenantID string
	Status   string
}

type user struct {
	id, name, tenant string
	auditor          bool
}

// currentUser stands in for your authentication. It returns the zero user for a stranger.
func currentUser(r *http.Request) user {
	name, password, _ := r.BasicAuth()
	if password != "demo" {
		return user{}
	}
	return map[string]user{
		"alice": {id: "u-1", name: "Alice", tenant: "acme"},
		"carol": {id: "u-2", name: "Carol", tenant: "acme", auditor: true},
		"dave":  {id: "u-3", name: "Dave", tenant: "globex", auditor: true},
	}[name]
}

func routes(db *gorm.DB, trail *audit.Trail) (http.Handler, error) {
	authorize := func(r *http.Request) (viewer.Access, error) {
		u := currentUser(r)
		return viewer.Access{View: u.auditor, Export: u.auditor, Verify: u.auditor, Tenant: audit.Tenant{ID: u.tenant}}, nil
	}
	auditPages, err := viewer.New(trail, authorize, viewer.Config{
		Title: "Orders audit",
		Link: func(_ audit.Transaction, entry audit.Entry) string {
			return "/orders/" + url.PathEscape(entry.EntityID)
		},
	})
	if err != nil {
		return nil, err
	}

	mux := http.NewServeMux()
	mux.Handle("/audit/", auditPages)
	mux.HandleFunc("POST /orders", func(w http.ResponseWriter, r *http.Request) {
		order := Order{TenantID: currentUser(r).tenant, Status: r.FormValue("status")}
		// The request's context is what tells the trail who acted.
		err := db.WithContext(r.Context()).Create(&order).Error
		reply(w, order, err)
	})
	mux.HandleFunc("GET /orders/{id}", func(w http.ResponseWriter, r *http.Request) {
		order, err := findOrder(db, r)
		reply(w, order, err)
	})
	mux.HandleFunc("PUT /orders/{id}", func(w http.ResponseWriter, r *http.Request) {
		order, err := findOrder(db, r)
		if err == nil {
			err = db.WithContext(r.Context()).Model(&order).Update("status", r.FormValue("status")).Error
		}
		reply(w, order, err)
	})
	// Undo needs the application's database and rules, so it is a route of the service and not of the viewer.
	mux.HandleFunc("POST /undo/{record}", func(w http.ResponseWriter, r *http.Request) { undo(db, w, r) })

	audited := httpaudit.Middleware(httpaudit.Config{
		Actor: func(r *http.Request) audit.Actor {
			u := currentUser(r)
			return audit.Actor{ID: u.id, Name: u.name}
		},
		Tenant:       func(r *http.Request) audit.Tenant { return audit.Tenant{ID: currentUser(r).tenant} },
		RecordDenied: trail,
	})
	// A browser sends its password along with another site's form, too.
	return audited(http.NewCrossOriginProtection().Handler(requireUser(mux))), nil
}

// undo reverses the transaction of a record, or with dry-run=true only says what that would do.
// The request's context keeps it to the user's tenant, and names the user in the undo's own record.
func undo(db *gorm.DB, w http.ResponseWriter, r *http.Request) {
	if !currentUser(r).auditor {
		http.Error(w, "only an auditor may undo", http.StatusForbidden)
		return
	}
	id, err := uuid.Parse(r.PathValue("record"))
	dryRun, malformed := strconv.ParseBool(cmp.Or(r.FormValue("dry-run"), "false"))
	if err != nil || id == uuid.Nil || malformed != nil {
		http.Error(w, "give a record's ID, and dry-run as true or false", http.StatusBadRequest)
		return
	}
	result, err := gormplugin.Undo(r.Context(), db, id, gormplugin.UndoOptions{DryRun: dryRun})
	switch {
	case errors.Is(err, audit.ErrNotFound):
		http.Error(w, "no such record", http.StatusNotFound)
	case errors.Is(err, gormplugin.ErrChangedSince), errors.Is(err, gormplugin.ErrCannotUndo):
		http.Error(w, err.Error(), http.StatusConflict)
	default:
		reply(w, result, err)
	}
}

func requireUser(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if currentUser(r) == (user{}) {
			w.Header().Set("WWW-Authenticate", `Basic realm="orders"`)
			http.Error(w, "sign in first", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func findOrder(db *gorm.DB, r *http.Request) (Order, error) {
	return gorm.G[Order](db).Where("id = ? AND tenant_id = ?", r.PathValue("id"), currentUser(r).tenant).First(r.Context())
}

func reply[T any](w http.ResponseWriter, body T, err error) {
	switch {
	case errors.Is(err, gorm.ErrRecordNotFound):
		http.Error(w, "no such order", http.StatusNotFound)
	case err != nil:
		log.Print(err)
		http.Error(w, "the request failed", http.StatusInternalServerError)
	default:
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(body) // it fails only if the client has left
	}
}
