package viewer

import (
	"encoding/json"
	"maps"
	"path"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/gormtrail/audit"
	"github.com/gormtrail/audit/internal/ui/lookup"
	"github.com/gormtrail/audit/internal/ui/present"
)

// Real responses are validated against the file in e2e/openapi, which may depend on a validator.
func TestTheOpenAPIFileNamesEveryRouteParameterAndField(t *testing.T) {
	type parameter struct {
		Name string
		Ref  string `json:"$ref"`
	}
	var file struct {
		Paths      map[string]map[string]struct{ Parameters []parameter }
		Components struct {
			Parameters map[string]parameter
			Schemas    map[string]struct {
				Required   []string
				Properties map[string]json.RawMessage
			}
		}
	}
	text, err := files.ReadFile("openapi.json")
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(text, &file))

	var served []string
	for _, route := range routes() {
		if rest, ok := strings.CutPrefix(route.path, "api/"); ok {
			served = append(served, "/"+rest)
		}
	}
	assert.ElementsMatch(t, served, slices.Collect(maps.Keys(file.Paths)))

	for _, route := range routes() {
		rest, ok := strings.CutPrefix(route.path, "api")
		if !ok {
			continue
		}
		var described []string
		for _, p := range file.Paths[rest]["get"].Parameters {
			if p.Ref != "" {
				p = file.Components.Parameters[path.Base(p.Ref)]
			}
			if p.Name != "id" { // which is in the path
				described = append(described, p.Name)
			}
		}
		assert.ElementsMatch(t, route.params, described, rest)
	}

	for name, body := range map[string]reflect.Type{
		"Error": reflect.TypeFor[errorBody](), "Page": reflect.TypeFor[listBody](), "Report": reflect.TypeFor[present.Verdict](),
		"Problem": reflect.TypeFor[audit.Problem](), "Transaction": reflect.TypeFor[audit.Transaction](),
		"Entities": reflect.TypeFor[entitiesBody](), "Entity": reflect.TypeFor[audit.Entity](), "Field": reflect.TypeFor[audit.Field](),
		"Searched": reflect.TypeFor[searched](), "Summary": reflect.TypeFor[transactionBody](), "Total": reflect.TypeFor[totalBody](),
		"Difference": reflect.TypeFor[differenceBody](), "End": reflect.TypeFor[endBody](), "Names": reflect.TypeFor[lookup.Offer](),
		"Reconciliations": reflect.TypeFor[reconciliationsBody](), "Reconciliation": reflect.TypeFor[reconciliationBody](),
		"Entry": reflect.TypeFor[audit.Entry](), "Property": reflect.TypeFor[audit.Property](),
	} {
		all, required := jsonKeys(body)
		assert.ElementsMatch(t, all, slices.Collect(maps.Keys(file.Components.Schemas[name].Properties)), name)
		assert.ElementsMatch(t, required, file.Components.Schemas[name].Required, name)
	}
}

func jsonKeys(body reflect.Type) (all, required []string) {
	for _, field := range reflect.VisibleFields(body) {
		if field.Anonymous || !field.IsExported() || field.Name == "Seal" { // queries leave the seal out
			continue
		}
		key, _, optional := strings.Cut(field.Tag.Get("json"), ",")
		if key == "" {
			key = field.Name
		}
		if all = append(all, key); !optional {
			required = append(required, key)
		}
	}
	return all, required
}
