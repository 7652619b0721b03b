package authsession_test

import (
	"net/http"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/test/fake"
)

func lackCondition(kind string) OmegaMatcher {
	return HaveField("Conditions", Not(ContainElement(HaveField("Type", kind))))
}

func beStalled(reason string) OmegaMatcher {
	return haveCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, reason)
}

func beOutdated(reason string, phrases ...string) OmegaMatcher {
	return haveCondition(v1alpha1.ConditionLoginOutdated, metav1.ConditionTrue, reason, phrases...)
}

func belongTo(user string) OmegaMatcher {
	return HaveField("Account", Equal(&v1alpha1.Account{Subject: "id-" + user, Name: user}))
}

func (w *world) setScopes(scopes ...string) {
	GinkgoHelper()
	w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Provider.OAuth2.Scopes = scopes })
}

// logInWithPassword starts the session with no import.
func (w *world) logInWithPassword() {
	GinkgoHelper()
	w.usePassword(fake.Password)
	w.app.Spec.Login.Import = nil
	w.create()
	Eventually(w.status).Should(beActiveAt(1))
}

var _ = Describe("A change to a live session", func() {
	withOperator()
	BeforeEach(func() {
		w.provider.Configure(func(o *fake.Options) { o.Identify = true })
		w.app.Spec.Provider.OAuth2.Scopes = []string{"read", "list"}
	})

	It("logs in at once as a new user, and keeps nothing of the old one's", func() {
		w.app.Spec.Provider.ExtraFields = map[string]v1alpha1.FieldPath{"instance": "instance_url"}
		w.provider.Script(withValue("instance_url", "https://robot.example.com"))
		w.logInWithPassword()
		Expect(w.status()).To(belongTo(fake.Username))
		w.put("app-login", "username", fake.Administrator, "password", fake.Password)
		Eventually(w.status).Should(And(beActiveAt(2), belongTo(fake.Administrator), lackCondition(v1alpha1.ConditionLoginOutdated)))
		Expect(w.tokenData()).To(HaveKeyWithValue("instance", ""))
		Expect(w.settledCalls()).To(Equal(2))
	})

	It("keeps a token from a new upstream until the login that the same edit asks for, or until that is undone", func() {
		w.app.Spec.Proxy = &v1alpha1.Proxy{Upstream: "https://first.example"}
		w.activate()
		pointAt := func(upstream v1alpha1.URL, params map[string]v1alpha1.Text) {
			w.editSpec(func(spec *v1alpha1.AuthSessionSpec) {
				spec.Proxy.Upstream, spec.Provider.OAuth2.Params = upstream, params
			})
		}
		second := map[string]v1alpha1.Text{"audience": "second"}
		pointAt("https://second.example", second)
		Eventually(w.tokenData).Should(HaveKeyWithValue(v1alpha1.ProxyKey, ""))
		w.refreshTo(2)
		Expect(w.tokenData()).To(HaveKeyWithValue(v1alpha1.ProxyKey, ""))
		Expect(w.status()).To(beOutdated(v1alpha1.ReasonLoginOutdated, "Proxies do not send it"))
		pointAt("https://first.example", nil)
		Eventually(w.tokenData).Should(HaveKeyWithValue(v1alpha1.ProxyKey, ContainSubstring("first.example")))

		pointAt("https://second.example", second)
		Eventually(w.tokenData).Should(HaveKeyWithValue(v1alpha1.ProxyKey, ""))
		w.seed(w.provider.Login())
		Eventually(w.tokenData).Should(HaveKeyWithValue(v1alpha1.ProxyKey, ContainSubstring("second.example")))
	})

	It("keeps a token from a new upstream while the login's Secret is missing, and says so", func() {
		w.app.Spec.Proxy = &v1alpha1.Proxy{Upstream: "https://first.example"}
		w.logInWithPassword()
		w.remove(&corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: w.app.Namespace, Name: "app-login"}})
		Eventually(w.status).Should(haveCondition(v1alpha1.ConditionAtRisk, metav1.ConditionTrue, v1alpha1.ReasonSecretNotFound))
		Expect(w.tokenData()).To(HaveKeyWithValue(v1alpha1.ProxyKey, ContainSubstring("first.example")))

		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Proxy.Upstream = "https://second.example" })
		Eventually(w.status).Should(
			haveCondition(v1alpha1.ConditionAtRisk, metav1.ConditionTrue, v1alpha1.ReasonSecretNotFound, "proxies do not send the token"))
		Expect(w.tokenData()).To(HaveKeyWithValue(v1alpha1.ProxyKey, ""))
		w.put("app-login", "username", fake.Username, "password", fake.Password)
		Eventually(w.tokenData).Should(HaveKeyWithValue(v1alpha1.ProxyKey, ContainSubstring("second.example")))
	})

	It("gets new scopes at once with client credentials", func() {
		w.app.Spec.Login = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
		w.create()
		Eventually(w.status).Should(And(beActiveAt(1), HaveField("Scopes", []string{"read", "list"})))
		w.setScopes("read", "write")
		Eventually(w.status).Should(And(beActiveAt(2), HaveField("Scopes", []string{"read", "write"})))
		Expect(w.settledCalls()).To(Equal(2))
	})

	It("goes on refreshing the working token while the new login is refused, and says so", func() {
		w.logInWithPassword()
		w.provider.Always(func(x fake.Exchange) fake.Reply {
			if x.Fields["scope"] == "forbidden" {
				return fake.Reply{Status: http.StatusBadRequest, Body: `{"error":"invalid_scope"}`}
			}
			return x.Serve()
		})
		w.setScopes("forbidden")
		refused := And(beOutdated(v1alpha1.ReasonProviderMisconfigured, "the scopes", "invalid_scope"), beStalled(v1alpha1.ReasonProviderMisconfigured))
		Eventually(w.status).Should(And(beActiveAt(1), refused))
		w.annotate(v1alpha1.RefreshRequestedAnnotation, "now")
		Eventually(w.status).Should(And(beActiveAt(2), refused))
		Expect(w.settledCalls()).To(Equal(3), "a refresh does not end the login's backoff")

		w.provider.Always(fake.Healthy)
		w.elapse(time.Minute)
		Eventually(w.status).Should(And(beActiveAt(3), HaveField("Scopes", []string{"forbidden"}), HaveField("Conditions", HaveLen(1))))
	})

	It("tries a new user's wrong password once", func() {
		w.logInWithPassword()
		w.put("app-login", "username", fake.Administrator, "password", "wrong")
		Eventually(w.status).Should(And(beActiveAt(1), beOutdated(v1alpha1.ReasonLoginRefused, "the user"), beStalled(v1alpha1.ReasonLoginRefused)))
		w.refreshTo(2)
		Expect(w.status()).To(belongTo(fake.Username))
		Expect(w.settledCalls()).To(Equal(3))
	})

	It("says why a login for new scopes has to wait", func() {
		w.logInWithPassword()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) {
			spec.Provider.OAuth2.Scopes, spec.Login.Password.SecretName = []string{"write"}, "mistyped"
		})
		Eventually(w.status).Should(beOutdated(v1alpha1.ReasonLoginOutdated, "the scopes", "The Secret mistyped"))
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Suspend, spec.Login.Password.SecretName = true, "app-login" })
		Eventually(w.status).Should(beOutdated(v1alpha1.ReasonLoginOutdated, "the scopes", "resume"))
	})

	It("asks a person for a login, until there is one or the change is undone", func() {
		w.activate()
		w.setScopes("write")
		outdated := beOutdated(v1alpha1.ReasonLoginOutdated, "a change to the scopes.", "kubectl authsession login app")
		Eventually(w.status).Should(And(beActiveAt(1), outdated, lackCondition(v1alpha1.ConditionStalled)))
		Eventually(w.events).Should(warning(v1alpha1.ReasonLoginOutdated, "the scopes"))
		Expect(w.gauges("authsession_login_outdated")).To(Equal(1))
		w.restart()
		w.refreshTo(2)
		Expect(w.status()).To(outdated)

		w.setScopes("list", "read")
		Eventually(w.status).Should(lackCondition(v1alpha1.ConditionLoginOutdated))
		w.setScopes("write")
		Eventually(w.status).Should(outdated)
		w.seed(w.provider.Login())
		Eventually(w.status).Should(And(beActiveAt(3), lackCondition(v1alpha1.ConditionLoginOutdated)))
		Expect(w.gauges("authsession_login_outdated")).To(BeZero())
	})

	It("goes on with the login's client under a new client ID", func() {
		w.activate()
		w.put("client", "client_secret", "other"+fake.Marker)
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) {
			spec.Provider.OAuth2.ClientID, spec.Provider.OAuth2.ClientSecretRef = "other", &v1alpha1.SecretKeyRef{Name: "client"}
		})
		Eventually(w.status).Should(And(beActiveAt(1), beOutdated(v1alpha1.ReasonLoginOutdated, "the client ID")))
		Expect(w.settledCalls()).To(Equal(1))
		w.elapse(cycle)
		Eventually(w.status).Should(And(beActiveAt(2), beOutdated(v1alpha1.ReasonLoginOutdated, "the client ID")))
		Expect(w.provider.Calls()[1].Header.Get("Authorization")).To(BeEmpty(), "the earlier client has no secret")
	})

	It("keeps the token unsent once its client's secret is gone", func() {
		w.provider.Configure(func(o *fake.Options) { o.ClientSecret = "first" + fake.Marker })
		setClient := func(id, secret string) {
			w.put(id, "client_secret", secret+fake.Marker)
			w.editSpec(func(spec *v1alpha1.AuthSessionSpec) {
				spec.Provider.OAuth2.ClientID, spec.Provider.OAuth2.ClientSecretRef = id, &v1alpha1.SecretKeyRef{Name: v1alpha1.ObjectName(id)}
			})
		}
		w.put(fake.ClientID, "client_secret", "first"+fake.Marker)
		w.app.Spec.Provider.OAuth2.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: fake.ClientID}
		w.activate()
		setClient("other", "second")
		Eventually(w.status).Should(And(beReady(), beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonLoginOutdated, fake.ClientID)))
		w.Advance(cycle)
		Expect(w.settledCalls()).To(Equal(1))
		setClient(fake.ClientID, "first")
		Eventually(w.status).Should(beActiveAt(2))
	})

	It("shows a mistyped client secret at once", func() {
		w.provider.Configure(func(o *fake.Options) { o.ClientSecret = "right" + fake.Marker })
		w.put("client", "client_secret", "right"+fake.Marker)
		w.app.Spec.Provider.OAuth2.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: "client"}
		w.activate()
		w.put("client", "client_secret", "typo"+fake.Marker)
		Eventually(w.status).Should(And(beReady(), beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonProviderMisconfigured), beStalled(v1alpha1.ReasonProviderMisconfigured)))
		w.put("client", "client_secret", "right"+fake.Marker)
		Eventually(w.status).Should(And(beActiveAt(2), lackCondition(v1alpha1.ConditionStalled)))
		Expect(w.settledCalls()).To(Equal(3))
	})

	It("makes no call for what does not shape the token", func() {
		w.logInWithPassword()
		w.put("app-login", "username", fake.Username+"\n", "password", "another")
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) {
			spec.RefreshWindow, spec.Provider.Timeout, spec.Provider.MaxSessionAge, spec.ExpectedAccount = "6m", "9s", "720h", fake.Username
			spec.Provider.OAuth2.Scopes, spec.Provider.OAuth2.Params = []string{"list", "read"}, map[string]v1alpha1.Text{"prompt": "consent"}
			spec.SecretTemplate = &v1alpha1.SecretTemplate{Data: map[string]v1alpha1.Template{"copy": "{{ .AccessToken }}"}}
		})
		Expect(w.settledCalls()).To(Equal(1))
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Login = nil })
		Expect(w.settledCalls()).To(Equal(1))
		Expect(w.status().Conditions).To(HaveLen(1))
	})

	It("counts from the upgrade, for a state of an earlier release", func() {
		w.logInWithPassword()
		w.stop()
		state := w.state()
		state.TriedCredentials, state.Current.Source.Settings, state.Current.Source.StartedAt = "", refresh.LoginSettings{}, time.Time{}
		edit("app-authsession", func(s *corev1.Secret) { s.Data[secrets.StateKey] = must(refresh.Encode(*state)) })
		w.setScopes("before the upgrade")
		w.restart()
		Expect(w.settledCalls()).To(Equal(1))
		w.setScopes("after")
		Eventually(w.status).Should(And(beActiveAt(2), HaveField("Scopes", []string{"after"})))
	})

	It("can give the token Secret another name, with no new login", func() {
		w.activate()
		w.remove(w.app.DeepCopy())
		w.app.Spec.SecretName = "renamed"
		w.create()
		Eventually(w.status).Should(beActiveAt(1))
		Expect(w.secret("renamed").Data["access_token"]).To(BeEquivalentTo(w.accessToken()))
		Expect(w.settledCalls()).To(Equal(1))
	})
})
