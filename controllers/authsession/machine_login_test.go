package authsession_test

import (
	"encoding/json"
	"net/http"
	"os"
	"strconv"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"sigs.k8s.io/yaml"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// startFromSample takes a shipped sample's spec, and points it at the fake.
func (w *world) startFromSample(file string) *v1alpha1.AuthSessionSpec {
	var sample v1alpha1.AuthSession
	Expect(yaml.UnmarshalStrict(must(os.ReadFile(stack.Path("config", "samples", file))), &sample)).To(Succeed())
	sample.Spec.SecretName, sample.Spec.Provider.AllowHTTP = w.app.Spec.SecretName, true
	switch provider := sample.Spec.Provider; {
	case provider.OIDC != nil:
		provider.OIDC.Issuer = w.provider.OIDC().OIDC.Issuer
	case provider.OAuth2 != nil:
		provider.OAuth2.TokenURL = w.provider.OAuth2().OAuth2.TokenURL
	default:
		provider.GitHubApp.AppID, provider.GitHubApp.Owner = fake.GitHubAppID, fake.GitHubOrganization
		provider.GitHubApp.APIURL = w.provider.GitHubApp().GitHubApp.APIURL
	}
	w.app.Spec = sample.Spec
	return &w.app.Spec
}

// retryUntil lets retries happen, none more than a minute after the last, until the status matches.
func (w *world) retryUntil(matcher OmegaMatcher) {
	GinkgoHelper()
	Eventually(func() v1alpha1.AuthSessionStatus {
		status := w.status()
		if matched, _ := matcher.Match(status); !matched {
			if wait := w.timer(); wait > 0 && wait <= time.Minute {
				w.Advance(wait)
			}
		}
		return status
	}).WithPolling(100 * time.Millisecond).Should(matcher)
}

var _ = Describe("A machine login", func() {
	withOperator()

	Context("with a Google key file", func() {
		const account = "bot@shop.iam.gserviceaccount.com"
		trust := func(key fake.Key) {
			w.provider.Configure(func(o *fake.Options) {
				o.GrantTrust = &fake.Trust{Keys: key.WithID("k"), Issuer: account, Audience: w.provider.URL + "/token"}
			})
		}
		store := func(key fake.Key) {
			w.put("google-key", "private_key", string(must(json.Marshal(map[string]string{"client_email": account, "private_key_id": "k", "private_key": key.PEM}))))
		}
		BeforeEach(func() { w.startFromSample("google-service-account.yaml") })

		It("signs anew for each token, and keeps the last one published while a new key is not trusted yet", func() {
			first, second := fake.NewECKey(), fake.NewECKey()
			trust(first)
			store(first)
			w.create()
			Eventually(w.status).Should(beActiveAt(1))
			w.refreshTo(2)

			published := w.accessToken()
			trust(second)
			w.elapse(cycle)
			w.retryUntil(And(beReady(), beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonProviderMisconfigured, "invalid_grant", "spec.login.jwtBearer.privateKeyRef")))
			Expect(w.accessToken()).To(Equal(published))
			trust(first)
			w.retryUntil(beActiveAt(3))
			Expect(w.document()).NotTo(ContainSubstring("PRIVATE KEY"))
		})

		It("waits for its key, and takes a mended one at once", func() {
			key := fake.NewECKey()
			trust(key)
			w.create()
			Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonSecretNotFound, "google-key, named by spec.login.jwtBearer.privateKeyRef"))
			w.put("google-key", "private_key", "-----BEGIN ENCRYPTED PRIVATE KEY-----\n"+fake.Marker)
			Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonInvalidInput, "openssl pkey"))
			store(fake.NewECKey())
			w.retryUntil(beIn(v1alpha1.PhasePending, v1alpha1.ReasonProviderMisconfigured))
			store(key)
			Eventually(w.status).Should(beActiveAt(1))
		})
	})

	It("signs for Salesforce's audience, and publishes its instance", func() {
		w.startFromSample("salesforce.yaml")
		w.put("salesforce-key", "private_key", fake.RSAKey().PEM)
		w.provider.Configure(func(o *fake.Options) {
			o.GrantTrust = &fake.Trust{Keys: fake.RSAKey().WithID(""), Issuer: "your-consumer-key", Subject: "integration@example.com", Audience: "https://login.salesforce.com"}
		})
		w.provider.Always(fake.Edit(func(fields map[string]any) { fields["instance_url"] = "https://shop.my.salesforce.com" }))
		w.create()
		Eventually(w.tokenData).Should(HaveKeyWithValue("instance_url", "https://shop.my.salesforce.com"))
	})

	Context("as a GitHub App", func() {
		BeforeEach(func() {
			w.startFromSample("github-app.yaml").DeletionPolicy = v1alpha1.DeletionRevoke
			w.put("github-app-key", "private_key", fake.RSAKey().PEM)
			w.create()
			Eventually(w.status).Should(beActiveAt(1))
		})

		It("publishes what Flux, Argo CD and git read, and revokes only at the end", func() {
			first := w.accessToken()
			w.elapse(cycle)
			Eventually(w.status).Should(And(beActiveAt(2), HaveField("Conditions", HaveLen(1))))
			token := w.accessToken()
			Expect(w.tokenData()).To(And(HaveKeyWithValue("username", "x-access-token"), HaveKeyWithValue("password", token),
				HaveKeyWithValue("git-credential", "username=x-access-token\npassword="+token+"\n")))
			Expect(w.token().Labels).To(HaveKeyWithValue("argocd.argoproj.io/secret-type", "repository"))
			w.remove(w.app.DeepCopy())
			Eventually(w.exists).Should(BeFalse())
			Expect([]bool{w.provider.Alive(first), w.provider.Alive(token)}).To(Equal([]bool{true, false}))
		})

		It("waits until a rate limit is reset", func() {
			w.provider.Script(func(x fake.Exchange) fake.Reply {
				return fake.Reply{Status: http.StatusForbidden, Body: `{"message":"API rate limit exceeded"}`, Header: http.Header{
					"X-Ratelimit-Remaining": {"0"}, "X-Ratelimit-Reset": {strconv.FormatInt(x.At.Unix()+180, 10)},
				}}
			})
			w.elapse(cycle)
			Eventually(w.status).Should(And(beReady(), beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonRateLimited)))
			w.elapse(3 * time.Minute)
			Eventually(w.status).Should(beActiveAt(2))
		})
	})
})

var _ = Describe("A backend that wants its refresh token outside the body", func() {
	withOperator()

	DescribeTable("keeps its session across rotations and a restart", func(location v1alpha1.TokenLocation) {
		w.provider.Configure(func(o *fake.Options) { o.RefreshTokenIn = location })
		w.app.Spec.Provider = w.provider.JSON()
		w.app.Spec.Provider.JSON.RefreshTokenIn = location
		w.activate()
		w.refreshTo(2)
		w.restart()
		w.refreshTo(3)
		Expect(w.provider.Valid(w.accessToken())).To(BeTrue())
	}, Entry("as the bearer", v1alpha1.TokenInBearer), Entry("in a cookie", v1alpha1.TokenInCookie))
})
