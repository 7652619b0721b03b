package authsession_test

import (
	"fmt"
	"net/http"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

var _ = Describe("Logging in", func() {
	withOperator()

	handOver := func(pairs ...string) {
		GinkgoHelper()
		secret := stack.NewSecret(w.namespace, v1alpha1.HandoverSecretName("app"), pairs...)
		secret.Type, secret.Labels = v1alpha1.HandoverSecretType, map[string]string{v1alpha1.SessionLabel: "app"}
		Expect(cluster.Create(ctx, secret)).To(Succeed())
		Eventually(w.secret).WithArguments(secret.Name).Should(BeNil())
	}

	DescribeTable("with a password, and again after a rejection", func(provider func(*fake.Provider) v1alpha1.Provider) {
		w.app.Spec.Provider, w.app.Spec.Login.Import = provider(w.provider), nil
		w.usePassword(fake.Password + "\n")
		w.create()
		Eventually(w.status).Should(beActiveAt(1))
		w.refreshTo(2)
		Expect(w.provider.Calls()[1].RefreshToken()).NotTo(BeEmpty())

		w.provider.End(w.accessToken())
		// No revision in between clears the token Secret.
		w.refreshTo(3)
		Expect(w.provider.Valid(w.accessToken())).To(BeTrue())
		Eventually(w.events).Should(warning(v1alpha1.EventSessionExpired, "Logging in again"))
	},
		Entry("Supabase", (*fake.Provider).Supabase), Entry("OIDC", (*fake.Provider).OIDC),
		Entry("OAuth 2", (*fake.Provider).OAuth2), Entry("a JSON backend", (*fake.Provider).JSON),
	)

	It("tries a dead token and a refused password once each, until the password changes", func() {
		w.usePassword("wrong " + fake.Marker)
		w.activate()
		w.provider.End(w.first.Refresh)
		w.elapse(cycle)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonLoginRefused))
		w.Advance(time.Hour)
		annotate(w.secret("app-login"), "example.com/note", "not the password")
		w.expectQuiet()
		Expect(w.calls()).To(Equal(3))
		w.usePassword(fake.Password)
		Eventually(w.status).Should(beActive())
	})

	It("renews with client credentials as a matter of routine", func() {
		w.app.Spec.Login = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
		w.activate()
		w.elapse(cycle)
		Eventually(w.status).Should(And(beActiveAt(2), HaveField("Conditions", HaveLen(1))))
		w.settle()
		// Events are sent in the background.
		Consistently(w.reasons).Should(ConsistOf(v1alpha1.EventLoggedIn))
	})

	It("asks for a login when a backend says AUTH_REQUIRED", func() {
		w.app.Spec.Provider = w.provider.JSON()
		w.activate()
		w.provider.Script(fake.Answer(http.StatusUnauthorized, `{"success":false,"error":{"code":"AUTH_REQUIRED"}}`))
		w.elapse(cycle)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonAuthRequired))
	})

	It("waits for a hand-over, adopts it once and deletes it", func() {
		w.app.Spec.Login = nil
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonNotLoggedIn, "kubectl authsession login app -n "+w.namespace))
		handOver("refresh_token", w.first.Refresh)
		Eventually(w.status).Should(beActiveAt(1))
		handOver("refresh_token", w.first.Refresh)
		Expect(w.status()).To(And(beActiveAt(1), haveCondition(v1alpha1.ConditionImportFailed, metav1.ConditionTrue, v1alpha1.ReasonImportAlreadyUsed)))
		Expect(w.calls()).To(Equal(1))
	})

	Context("by the plugin", func() {
		logIn := func(refreshLife time.Duration) {
			GinkgoHelper()
			var pairs []string
			for key, value := range secrets.HandoverData(refresh.Import{
				Tokens:    refresh.Tokens{Access: token.Value(w.first.Access), Refresh: token.Value(w.first.Refresh)},
				ExpiresAt: w.Now().Add(time.Hour), RefreshExpiresAt: w.Now().Add(refreshLife), Origin: w.provider.URL, Endpoint: w.provider.URL,
			}) {
				pairs = append(pairs, key, string(value))
			}
			w.app.Spec.Login = nil
			w.create()
			handOver(pairs...)
			Expect(w.status()).To(beActiveAt(1))
		}

		It("follows a refresh token that dies before the access token", func() {
			logIn(30 * time.Minute)
			Eventually(w.events).Should(ContainElement(HaveField("Note", "Logged in with kubectl authsession login.")))
			Eventually(w.timer).Should(Equal(24*time.Minute + 30*time.Second))
		})

		It("binds the tokens to their origin before the first refresh", func() {
			logIn(24 * time.Hour)
			other := fake.New(fake.Options{})
			defer other.Close()
			w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Provider = other.OAuth2() })
			Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonProviderChanged))
			w.Advance(time.Hour)
			w.settle()
			Expect(other.Calls()).To(BeEmpty())
		})
	})

	It("keeps a working session in place of an import with no refresh token", func() {
		w.activate()
		working := w.accessToken()
		handOver("access_token", "alone")
		Expect(w.status()).To(And(beActiveAt(1), haveCondition(v1alpha1.ConditionImportFailed, metav1.ConditionTrue, v1alpha1.ReasonNoRefreshToken)))
		Expect(w.accessToken()).To(Equal(working))
	})

	It("tries a new import before it gives up a working session", func() {
		w.activate()
		w.put("app-seed", "refresh_token", "bad", "access_token", "bad", "expires_at", w.Now().Add(time.Hour).Format(time.RFC3339))
		Eventually(w.status).Should(And(beActiveAt(1), haveCondition(v1alpha1.ConditionImportFailed, metav1.ConditionTrue, v1alpha1.ReasonImportRejected)))
		Eventually(w.events).Should(warning(v1alpha1.ReasonImportRejected, "carries on"))
		w.expectQuiet()

		second := w.provider.Login()
		w.seed(second)
		Eventually(w.status).Should(And(beActiveAt(2), HaveField("Conditions", HaveLen(1))))
		Expect(w.accessToken()).To(Equal(w.provider.Latest(second.Refresh).Access))
		Expect(w.document()).NotTo(ContainSubstring(fake.SessionName(w.first.Refresh)))
	})

	It("takes no new import from a Secret whose spent refresh token was removed", func() {
		w.seedWith(time.Minute)
		w.create()
		Eventually(w.status).Should(beActiveAt(2))
		w.put("app-seed", "access_token", w.first.Access)
		w.settle()
		Expect(w.status()).To(And(beActiveAt(2), HaveField("Conditions", HaveLen(1))))
	})

	It("backs off logins whose replies bring only a token that is then rejected", func() {
		w.app.Spec.Login.Import = nil
		w.usePassword(fake.Password)
		w.provider.Always(func(x fake.Exchange) fake.Reply {
			if x.RefreshToken() == "" {
				return fake.Reply{Status: http.StatusOK, Body: `{"refresh_token":"useless"}`}
			}
			return x.Serve()
		})
		w.create()
		w.elapse(2 * time.Second)
		Eventually(w.document).Should(ContainSubstring(`"count":2`))
		w.elapse(2 * time.Second)
		// During the call, the timer is that of the status that was put off.
		Eventually(w.state).Should(HaveField("End.Reason", v1alpha1.ReasonRefreshTokenRejected))
		Eventually(w.timer).Should(BeNumerically(">=", 3*time.Second))
		Expect(w.settledCalls()).To(Equal(4))
	})

	It("warns at once of an import with no refresh token, and ends with it", func() {
		w.put("app-seed", "session.json", fmt.Sprintf(`{"access_token":%q,"expires_at":%d}`, w.first.Access, w.Now().Add(time.Hour).Unix()))
		w.create()
		Eventually(w.status).Should(And(beActiveAt(1), haveCondition(v1alpha1.ConditionAtRisk, metav1.ConditionTrue, v1alpha1.ReasonNoRefreshToken)))
		Eventually(w.events).Should(warning(v1alpha1.ReasonNoRefreshToken, "offline_access"))
		w.elapse(time.Hour)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseExpired, v1alpha1.ReasonNoRefreshToken))
		Expect(w.calls()).To(BeZero())
	})

	It("refuses a token that another session has, at the same moment and after a restart", func() {
		w.seed(w.first)
		w.stop()
		twin := stack.NewSession(w.namespace, "twin", w.provider.OIDC())
		twin.Spec.Login = w.app.Spec.Login
		w.create()
		Expect(cluster.Create(ctx, twin)).To(Succeed())
		for range 2 {
			w.restart()
			both := func() []v1alpha1.AuthSessionStatus {
				return []v1alpha1.AuthSessionStatus{w.status(), w.statusOf("twin")}
			}
			Eventually(both).Should(ConsistOf(beActiveAt(1), beIn(v1alpha1.PhasePending, v1alpha1.ReasonDuplicateImport)))
			Eventually(func() []time.Duration { return []time.Duration{w.timer(), w.RequeueIn("twin")} }).Should(ContainElement(cycle))
			w.expectQuiet()
		}
		Expect(w.calls()).To(Equal(1))
	})

	It("names a missing Secret or key, and recovers when it is there", func() {
		w.provider.Configure(func(o *fake.Options) { o.ClientSecret = fake.Marker })
		w.app.Spec.Provider.OAuth2.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: "client"}
		w.app.Spec.Provider.Headers = []v1alpha1.Header{{Name: "X-Key", ValueFrom: &v1alpha1.SecretKeyRef{Name: "client", Key: "client_secret"}}}
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonSecretNotFound, "The Secret client, named by spec.provider.oauth2.clientSecretRef"))
		w.put("client", "clientSecret", fake.Marker)
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonKeyNotFound, "no key client_secret; its keys are clientSecret"))
		w.put("client", "client_secret", fake.Marker)
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonSecretNotFound, "app-seed"))
		w.put("app-seed", "refreshToken", w.first.Refresh)
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonKeyNotFound, "its keys are refreshToken"))
		w.put("app-seed", "refresh_token", "\uFEFF\""+w.first.Refresh+"\"\r\n")
		Eventually(w.status).Should(beActiveAt(1))
		Expect(w.provider.Calls()).To(ConsistOf(HaveField("Header", HaveKeyWithValue("X-Key", ConsistOf(fake.Marker)))))
	})

	It("takes a private CA from a ConfigMap, and a new one with no restart", func() {
		secure := fake.NewUnstarted(fake.Options{})
		secure.StartTLS()
		defer secure.Close()
		w.app.Spec.Provider = secure.OAuth2()
		w.app.Spec.Provider.AllowHTTP, w.app.Spec.Provider.CABundleRef = false, &v1alpha1.CABundleRef{Name: "ca"}
		w.seed(secure.Login())
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonConfigMapNotFound))
		bundle := &corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{Namespace: w.namespace, Name: "ca"}, Data: map[string]string{"ca.crt": string(cluster.Config.CAData)}}
		Expect(cluster.Create(ctx, bundle)).To(Succeed())
		w.elapse(2 * time.Second)
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonProviderUnavailable, "not from a CA in spec.provider.caBundleRef"))
		bundle.Data["ca.crt"] = stack.CertificatePEM(secure.Server)
		Expect(cluster.Update(ctx, bundle)).To(Succeed())
		Eventually(w.status).Should(beActiveAt(1))
	})

	DescribeTable("never reads some types of Secret", func(kind corev1.SecretType) {
		secret := stack.NewSecret(w.namespace, "app-seed", "refresh_token", w.first.Refresh)
		secret.Type, secret.Annotations = kind, map[string]string{corev1.ServiceAccountNameKey: "default"}
		Expect(cluster.Create(ctx, secret)).To(Succeed())
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonInvalidInput, "never read as an input"))
		Expect(w.calls()).To(BeZero())
	}, Entry("a service account's token", corev1.SecretTypeServiceAccountToken), Entry("a state", v1alpha1.StateSecretType))
})
