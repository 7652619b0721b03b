// Command apidocs reads the CRD on standard input, and writes its reference as Markdown.
package main

import (
	"cmp"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"slices"
	"strings"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"sigs.k8s.io/yaml"
)

type schema = apiextensionsv1.JSONSchemaProps

func main() {
	var crd apiextensionsv1.CustomResourceDefinition
	manifest, err := io.ReadAll(os.Stdin)
	if err := cmp.Or(err, yaml.Unmarshal(manifest, &crd)); err != nil {
		log.Fatal(err)
	}
	version := crd.Spec.Versions[0]
	fmt.Printf("# API reference\n\n<!-- Generated from the CRD by `make generate`. -->\n\n`%s/%s`, kind `%s`, namespaced. ", crd.Spec.Group, version.Name, crd.Spec.Names.Kind)
	fmt.Print("`kubectl explain authsession.spec` shows the same.\n\n")
	fmt.Print("A reference is `{name, key}`, and names an object in the AuthSession's own namespace.\n")
	for _, name := range []string{"spec", "status"} {
		section(name, version.Schema.OpenAPIV3Schema.Properties[name])
	}
}

func section(path string, object schema) {
	fmt.Printf("\n## %s\n\n| Field | Type | Default | Meaning |\n|---|---|---|---|\n", path)
	names := slices.Sorted(maps.Keys(object.Properties))
	for _, name := range names {
		field, fallback := object.Properties[name], ""
		switch {
		case slices.Contains(object.Required, name):
			fallback = "required"
		case field.Default != nil:
			fallback = "`" + strings.Trim(string(field.Default.Raw), `"`) + "`"
		}
		fmt.Printf("| `%s` | %s | %s | %s |\n", name, kind(field), fallback, strings.Join(strings.Fields(field.Description), " "))
	}
	for _, name := range names {
		field := object.Properties[name]
		if field.Items != nil {
			field = *field.Items.Schema
		}
		if len(field.Properties) > 0 && !isReference(field) && name != "conditions" {
			section(path+"."+name, field)
		}
	}
}

func isReference(field schema) bool {
	_, hasValue := field.Properties["value"]
	return slices.Equal(field.Required, []string{"name"}) && !hasValue
}

func kind(field schema) string {
	switch {
	case len(field.Enum) > 0:
		var values []string
		for _, value := range field.Enum {
			values = append(values, "`"+strings.Trim(string(value.Raw), `"`)+"`")
		}
		return strings.Join(values, ", ")
	case field.XIntOrString:
		return "duration"
	case field.Format == "date-time":
		return "time"
	case field.MaxItems != nil:
		return fmt.Sprintf("list, up to %d", *field.MaxItems)
	case field.MaxProperties != nil:
		return fmt.Sprintf("map, up to %d", *field.MaxProperties)
	case isReference(field):
		return "reference"
	default:
		return field.Type
	}
}
