package controllers_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	apiextensionsv1 "k8s.io/apiextensions-apiserver/pkg/apis/apiextensions/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/stack"
)

const minimal = `{secretName: token, provider: {oidc: {issuer: "https://sso.example.com", clientID: c}}}`

// manifest returns a session whose spec is the minimal one, with a merge patch on top.
func manifest(namespace, name, patch string) *unstructured.Unstructured {
	var spec, changes map[string]any
	Expect(yaml.Unmarshal([]byte(minimal), &spec)).To(Succeed())
	Expect(yaml.Unmarshal([]byte(patch), &changes)).To(Succeed())
	var merge func(into, from map[string]any)
	merge = func(into, from map[string]any) {
		for key, value := range from {
			nested, isMap := value.(map[string]any)
			if existing, found := into[key].(map[string]any); isMap && found {
				merge(existing, nested)
			} else {
				into[key] = value
			}
		}
	}
	merge(spec, changes)
	return &unstructured.Unstructured{Object: map[string]any{
		"apiVersion": v1alpha1.GroupVersion.String(), "kind": v1alpha1.Kind, "metadata": map[string]any{"namespace": namespace, "name": name}, "spec": spec,
	}}
}

func mergePatch(text string) client.Patch {
	return client.RawPatch(types.MergePatchType, must(yaml.YAMLToJSON([]byte(text))))
}

var _ = Describe("The CRD", func() {
	var namespace string
	BeforeEach(func() { namespace = must(cluster.NewNamespace(ctx)) })

	DescribeTable("refuses a spec, and says what to write", func(patch, message string) {
		Expect(cluster.Create(ctx, manifest(namespace, "app", patch))).To(MatchError(ContainSubstring(message)))
	},
		func(patch, _ string) string { return patch },
		Entry(nil, `refreshWindow: 5`, "such as 90s, 5m or 24h"),
		Entry(nil, `refreshWindow: "5"`, "such as 90s, 5m or 24h"),
		Entry(nil, `refreshWindow: 1d`, "such as 90s, 5m or 24h"),
		Entry(nil, `refreshWindow: -5m`, "such as 90s, 5m or 24h"),
		Entry(nil, `refreshWindow: 9999999999h`, "such as 90s, 5m or 24h"),
		Entry(nil, `provider: {timeout: 0s}`, "above 0s"),
		Entry(nil, `provider: {defaultLifetime: 3600}`, "such as 90s"),
		Entry(nil, `provider: {oidc: null}`, "exactly one of"),
		Entry(nil, `provider: {supabase: {url: "https://a.example"}}`, "exactly one of"),
		Entry(nil, `provider: {oidc: {issuer: "http://sso.example.com"}}`, "allowHTTP"),
		Entry(nil, `provider: {oidc: null, json: {refreshURL: "https://a.example", logoutURL: "http://a.example"}}`, "allowHTTP"),
		Entry(nil, `provider: {oidc: {issuer: sso.example.com}}`, "write a whole URL"),
		Entry(nil, `provider: {oidc: {issuer: "https://user:pass@sso.example.com"}}`, "no user name"),
		Entry(nil, `provider: {oidc: {clientAuth: Post}}`, "clientSecretRef goes with"),
		Entry(nil, `provider: {oidc: {clientAuth: PrivateKeyJWT}}`, "privateKeyRef goes with"),
		Entry(nil, `provider: {oidc: {clientSecretRef: {name: a}, privateKeyRef: {name: b}}}`, "not both"),
		Entry(nil, `provider: {oidc: {clientSecretRef: {name: other/a}}}`, "in the same namespace"),
		Entry(nil, `provider: {oidc: {params: {client_secret: x}}}`, "clientSecretRef"),
		Entry(nil, `provider: {headers: [{name: idempotency-KEY, value: x}]}`, "resend a spent token"),
		Entry(nil, `provider: {headers: [{name: X-A}]}`, "exactly one of value and valueFrom"),
		Entry(nil, `provider: {headers: [{name: X-A, valueFrom: {name: a}}]}`, "name the Secret's key"),
		Entry(nil, `login: {password: {secretName: a}, clientCredentials: {}}`, "not both"),
		Entry(nil, `{provider: {oidc: null, supabase: {url: "https://a.example"}}, login: {clientCredentials: {}}}`, "needs provider.oidc"),
		Entry(nil, `{provider: {oidc: null, json: {refreshURL: "https://a.example"}}, login: {password: {secretName: a}}}`, "loginURL"),
		Entry(nil, `secretName: app-authsession`, "choose another secretName"),
		Entry(nil, `secretTemplate: {type: kubernetes.io/service-account-token}`, "supported values"),
		Entry(nil, `secretTemplate: {type: kubernetes.io/dockerconfigjson}`, ".dockerconfigjson"),
		Entry(nil, `secretTemplate: {data: {access_token: x}}`, "the operator's own keys"),
	)

	It("refuses a long name, and a change of what is immutable", func() {
		Expect(cluster.Create(ctx, manifest(namespace, strings.Repeat("a", 64), ``))).To(MatchError(ContainSubstring("63 characters")))
		session := manifest(namespace, strings.Repeat("a", 63), ``)
		Expect(cluster.Create(ctx, session)).To(Succeed())
		for _, patch := range []string{`spec: {secretName: other}`, `spec: {secretTemplate: {type: kubernetes.io/basic-auth, data: {password: x}}}`} {
			Expect(cluster.Patch(ctx, session, mergePatch(patch))).To(MatchError(ContainSubstring("immutable")))
		}
		Expect(cluster.Patch(ctx, session, mergePatch(`spec: {secretTemplate: {type: Opaque}}`))).To(Succeed())
	})

	It("fills in the defaults, and lets no accepted status stop a list from decoding", func() {
		session := manifest(namespace, "app", ``)
		Expect(cluster.Create(ctx, session)).To(Succeed())
		Expect(cluster.Status().Patch(ctx, session, mergePatch(`status: {expiresAt: "2030-01-01t00:00:00z"}`))).To(Succeed())
		var list v1alpha1.AuthSessionList
		Expect(cluster.List(ctx, &list, client.InNamespace(namespace))).To(Succeed())
		Expect(list.Items).To(ConsistOf(And(
			HaveField("Spec.RefreshWindow", BeEquivalentTo("5m")), HaveField("Spec.DeletionPolicy", v1alpha1.DeletionRetain),
			HaveField("Spec.Provider.Timeout", BeEquivalentTo("5s")), HaveField("Spec.Provider.DefaultLifetime", BeEquivalentTo("1h")),
			HaveField("Status.ObservedGeneration", int64(-1)))))
	})

	It("describes every field", func() {
		var crd apiextensionsv1.CustomResourceDefinition
		Expect(yaml.Unmarshal(must(os.ReadFile(must(filepath.Glob(stack.Path("config", "crd", "bases", "*.yaml")))[0])), &crd)).To(Succeed())
		var check func(path string, schema *apiextensionsv1.JSONSchemaProps)
		check = func(path string, schema *apiextensionsv1.JSONSchemaProps) {
			if schema.Items != nil {
				check(path, schema.Items.Schema)
			}
			for name, field := range schema.Properties {
				if name != "metadata" {
					Expect(field.Description).NotTo(BeEmpty(), fmt.Sprint(path, ".", name))
					check(path+"."+name, &field)
				}
			}
		}
		check("", crd.Spec.Versions[0].Schema.OpenAPIV3Schema)
	})
})
