package report

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/capacity"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

var schemaFiles = map[reflect.Type]string{
	reflect.TypeFor[*analysis.Report]():    "../../docs/report.schema.json",
	reflect.TypeFor[*verdict.Comparison](): "../../docs/compare.schema.json",
	reflect.TypeFor[*capacity.Plan]():      "../../docs/plan.schema.json",
}

func schemaOf(t *testing.T, document reflect.Type) *jsonschema.Schema {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile(schemaFiles[document])
	if err != nil {
		t.Fatal(err)
	}
	return schema
}

func TestJSONMatchesItsSchema(t *testing.T) {
	for name, d := range everyDocument() {
		value, err := jsonschema.UnmarshalJSON(strings.NewReader(render(t, d, JSON)))
		if err == nil {
			err = schemaOf(t, reflect.TypeOf(d.value)).Validate(value)
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestSchemaDescribesEveryField(t *testing.T) {
	for document, file := range schemaFiles {
		compareFields(t, file+": ", document, schemaOf(t, document))
	}
}

func compareFields(t *testing.T, path string, goType reflect.Type, schema *jsonschema.Schema) {
	switch {
	case goType.Kind() == reflect.Pointer:
		compareFields(t, path, goType.Elem(), schema)
		return
	case goType == reflect.TypeFor[text.Warnings]():
		type written struct {
			Code    string `json:"code"`
			Message string `json:"message"`
		}
		compareFields(t, path, reflect.TypeFor[[]written](), schema)
		return
	case goType.Kind() == reflect.Slice && schema.Items2020 != nil:
		compareFields(t, path, goType.Elem(), schema.Items2020)
		return
	case goType.Kind() != reflect.Struct || goType == reflect.TypeFor[time.Time]():
		return
	}
	described := map[string]*jsonschema.Schema{}
	var required []string
	for s := schema; s != nil; s = s.Ref {
		maps.Copy(described, s.Properties)
		required = append(required, s.Required...)
	}
	for _, field := range reflect.VisibleFields(goType) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if field.Anonymous || !field.IsExported() || name == "-" {
			continue
		}
		property := described[name]
		if property == nil || property.Description == "" {
			t.Errorf("%s%s (field %s) is not described", path, name, field.Name)
			continue
		}
		if always := options == ""; always != slices.Contains(required, name) {
			t.Errorf("%s%s: required must be %v", path, name, always)
		}
		compareFields(t, path+name+".", field.Type, property)
		delete(described, name)
	}
	for name := range described {
		t.Errorf("%s%s is described but never written", path, name)
	}
}
