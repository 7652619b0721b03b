package operator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/yaml"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/config/crd"
)

type jsonSchema = apiextensionsv1.JSONSchemaProps

var errOutdatedCRDs = errors.New("the cluster's CRDs are not those of this release")

// checkCRDs returns errOutdatedCRDs if the API server lacks a kind, a field or an enum's value that this release ships.
// The API server drops a field that its CRD does not have, with no error, so the operator would lose part of each status.
func checkCRDs(ctx context.Context, server rest.Interface, shipped map[string]*jsonSchema) error {
	served, err := servedSchemas(ctx, server)
	if err != nil {
		return err
	}
	var missing []string
	for _, kind := range slices.Sorted(maps.Keys(shipped)) {
		missing = append(missing, missingFrom(served[kind], shipped[kind], kind)...)
	}
	if len(missing) > 0 {
		return fmt.Errorf("%w: they lack %s", errOutdatedCRDs, strings.Join(missing, ", "))
	}
	return nil
}

// shippedSchemas returns the schema of each kind in config/crd.
func shippedSchemas() (map[string]*jsonSchema, error) {
	names, err := fs.Glob(crd.Files, "bases/*.yaml")
	if err != nil {
		return nil, err
	}
	schemas := map[string]*jsonSchema{}
	for _, name := range names {
		manifest, err := crd.Files.ReadFile(name)
		if err != nil {
			return nil, err
		}
		var definition apiextensionsv1.CustomResourceDefinition
		if err := yaml.Unmarshal(manifest, &definition); err != nil {
			return nil, err
		}
		for _, version := range definition.Spec.Versions {
			if version.Name == v1alpha1.GroupVersion.Version {
				schemas[definition.Spec.Names.Kind] = version.Schema.OpenAPIV3Schema
			}
		}
	}
	return schemas, nil
}

// servedSchemas returns the schema of each of our kinds that the API server has. It reads the OpenAPI document and not the
// CRDs, because every account may read that, also one whose Roles are limited to some namespaces or are out of date.
func servedSchemas(ctx context.Context, server rest.Interface) (map[string]*jsonSchema, error) {
	body, err := server.Get().AbsPath("/openapi/v3/apis", v1alpha1.GroupVersion.String()).SetHeader("Accept", "application/json").DoRaw(ctx)
	if apierrors.IsNotFound(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var document struct {
		Components struct {
			Schemas map[string]struct {
				jsonSchema
				Kinds []metav1.GroupVersionKind `json:"x-kubernetes-group-version-kind"`
			}
		}
	}
	if err := json.Unmarshal(body, &document); err != nil {
		return nil, fmt.Errorf("reading the API server's OpenAPI document: %w", err)
	}
	schemas := map[string]*jsonSchema{}
	for _, component := range document.Components.Schemas {
		for _, kind := range component.Kinds {
			schemas[kind.Kind] = &component.jsonSchema
		}
	}
	return schemas, nil
}

// missingFrom lists what shipped has at and below path, and served lacks. served may have more, as it does after a rollback.
func missingFrom(served, shipped *jsonSchema, path string) (missing []string) {
	if shipped == nil {
		return nil
	}
	if served == nil {
		return []string{path}
	}
	for _, value := range shipped.Enum {
		isValue := func(other apiextensionsv1.JSON) bool { return slices.Equal(other.Raw, value.Raw) }
		if len(served.Enum) > 0 && !slices.ContainsFunc(served.Enum, isValue) {
			missing = append(missing, path+"="+strings.Trim(string(value.Raw), `"`))
		}
	}
	for _, name := range slices.Sorted(maps.Keys(shipped.Properties)) {
		missing = append(missing, missingFrom(property(served, name), property(shipped, name), path+"."+name)...)
	}
	return append(missing, missingFrom(elements(served), elements(shipped), path+"[]")...)
}

func property(object *jsonSchema, name string) *jsonSchema {
	if field, found := object.Properties[name]; found {
		return &field
	}
	return nil
}

// elements returns the schema of a list's items or a map's values, or nil for any other type.
func elements(collection *jsonSchema) *jsonSchema {
	switch {
	case collection.Items != nil:
		return collection.Items.Schema
	case collection.AdditionalProperties != nil:
		return collection.AdditionalProperties.Schema
	default:
		return nil
	}
}
