package operator

import (
	"maps"
	"slices"

	authenticationv1 "k8s.io/api/authentication/v1"
	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"

	"github.com/authsession/authsession/api/v1alpha1"
)

// usedKinds are the kinds that the controllers read or write with controller-runtime's client, or watch.
var usedKinds = map[schema.GroupVersion]map[string]meta.RESTScope{
	v1alpha1.GroupVersion: {
		v1alpha1.Kind:            meta.RESTScopeNamespace,
		v1alpha1.SharedTokenKind: meta.RESTScopeNamespace,
	},
	corev1.SchemeGroupVersion: {
		"ConfigMap":      meta.RESTScopeNamespace,
		"Namespace":      meta.RESTScopeRoot,
		"Pod":            meta.RESTScopeNamespace,
		"Secret":         meta.RESTScopeNamespace,
		"Service":        meta.RESTScopeNamespace,
		"ServiceAccount": meta.RESTScopeNamespace,
	},
	authenticationv1.SchemeGroupVersion: {"SelfSubjectReview": meta.RESTScopeRoot},
	discoveryv1.SchemeGroupVersion:      {"EndpointSlice": meta.RESTScopeNamespace},
}

func newScheme() (*runtime.Scheme, error) {
	scheme := runtime.NewScheme()
	kinds := runtime.NewSchemeBuilder(corev1.AddToScheme, authenticationv1.AddToScheme, discoveryv1.AddToScheme, v1alpha1.AddToScheme)
	return scheme, kinds.AddToScheme(scheme)
}

// newRESTMapper asks the API server nothing. controller-runtime's own mapper would load every kind that the cluster serves, and
// keep them all, so the operator's memory would grow with other people's CRDs.
func newRESTMapper() meta.RESTMapper {
	mapper := meta.NewDefaultRESTMapper(slices.Collect(maps.Keys(usedKinds)))
	for version, kinds := range usedKinds {
		for kind, scope := range kinds {
			mapper.Add(version.WithKind(kind), scope)
			// With --watch-namespaces, the cache asks for the scope of the list.
			mapper.Add(version.WithKind(kind+"List"), scope)
		}
	}
	return mapper
}
