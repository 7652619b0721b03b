package controllers_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"sigs.k8s.io/yaml"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

var _ = Describe("The samples", func() {
	// No operator watches this namespace, so no sample's provider is ever called.
	It("all apply", func() {
		output := must(cluster.Kubectl(ctx, "", "apply", "--validate=strict", "-n", must(cluster.NewNamespace(ctx)), "-R", "-f", stack.Path("config", "samples")))
		Expect(output).To(And(ContainSubstring("authsession.authsession.io/supabase created"), Not(ContainSubstring("Warning"))))
	})

	Context("of templates", func() {
		withOperator()
		expiry := time.Date(2030, 1, 1, 1, 0, 0, 0, time.UTC)
		DescribeTable("render", func(file, key string, expected OmegaMatcher) {
			var sample v1alpha1.AuthSession
			Expect(yaml.UnmarshalStrict(must(os.ReadFile(filepath.Join(stack.Path("config", "samples", "templates"), file))), &sample)).To(Succeed())
			w.app.Spec.SecretTemplate = sample.Spec.SecretTemplate
			w.provider.Script(fake.Edit(func(fields map[string]any) { fields["access_token"] = "TOKEN" }))
			w.activate()
			Expect(w.status().Conditions).To(HaveLen(1))
			Expect(w.tokenData()).To(HaveKeyWithValue(key, expected))
		},
			func(file, _ string, _ OmegaMatcher) string { return file },
			Entry(nil, "header.yaml", "authorization", Equal("Bearer TOKEN")),
			Entry(nil, "json-config.yaml", "config.json", MatchJSON(fmt.Sprintf(`{"token":"TOKEN","expiresAt":%d}`, expiry.Unix()))),
			Entry(nil, "netrc.yaml", ".netrc", HaveSuffix("login oauth2 password TOKEN\n")),
			Entry(nil, "image-pull.yaml", ".dockerconfigjson", ContainSubstring(base64.StdEncoding.EncodeToString([]byte("oauth2:TOKEN")))),
			Entry(nil, "flux.yaml", "password", Equal("TOKEN")),
			Entry(nil, "argocd.yaml", "password", Equal("TOKEN")),
		)
	})
})
