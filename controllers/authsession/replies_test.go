package authsession_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// idToken returns an unsigned JWT of the user robot, issued now.
func idToken(life time.Duration) string {
	claims := fmt.Appendf(nil, `{"sub":"robot","iat":%d,"exp":%d}`, w.Now().Unix(), w.Now().Add(life).Unix())
	return "e30." + base64.RawURLEncoding.EncodeToString(claims) + ".signature"
}

func withField(name string, value func() any) fake.Fault {
	return fake.Edit(func(fields map[string]any) { fields[name] = value() })
}

func withValue(name string, value any) fake.Fault {
	return withField(name, func() any { return value })
}

var _ = Describe("What a reply means for the session", func() {
	withOperator()

	It("never resends a token whose accepted reply cannot be read, under Retry too", func() {
		w.activate()
		w.provider.Script(func(x fake.Exchange) fake.Reply {
			x.Serve()
			return fake.Reply{Status: http.StatusOK, Body: `{"one":{"access_token":"a1","refresh_token":"r1"},"two":{"access_token":"a2","refresh_token":"r2"}}`}
		})
		w.elapse(cycle)
		Eventually(w.status).Should(And(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonOutcomeUnknown, "could not be read"), beReady()))
		w.elapse(time.Hour - cycle)
		Eventually(w.status).Should(And(beIn(v1alpha1.PhaseExpired, v1alpha1.ReasonOutcomeUnknown), HaveField("HeldExchange", Not(BeEmpty()))))
		Expect(w.provider.Counts().Resent).To(BeZero())
	})

	Context("when the same access token comes again", func() {
		BeforeEach(func() {
			w.app.Spec.Login = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
			w.provider.Script(fake.Answer(http.StatusOK, `{"access_token":"same","expires_in":3600}`))
			w.activate()
		})

		It("is not Ready if it has no time left, and asks again within seconds", func() {
			w.provider.Script(fake.Answer(http.StatusOK, `{"access_token":"same","expires_in":0}`))
			w.elapse(cycle)
			Eventually(w.status).Should(And(Not(beReady()), HaveField("Revision", int64(1))))
			w.elapse(2 * time.Second)
			Eventually(w.status).Should(beActiveAt(2))
			Expect(w.provider.Valid(w.accessToken())).To(BeTrue())
		})

		It("keeps the expiry that was stated before", func() {
			expiry := w.status().ExpiresAt
			w.provider.Script(fake.Answer(http.StatusOK, `{"access_token":"same"}`))
			w.refreshTo(2)
			Expect(w.status().ExpiresAt).To(Equal(expiry))
		})
	})

	It("logs in once after an unexplained 401, and keeps the token until a login works", func() {
		unexplained := fake.Answer(http.StatusUnauthorized, `{"errors":[{"message":"No."}]}`)
		w.usePassword(fake.Password)
		w.activate()
		kept := w.state().Current.Refresh.Token
		w.provider.Script(unexplained, fake.Answer(http.StatusServiceUnavailable, nil))
		w.elapse(cycle)
		Eventually(w.timer).Should(Equal(2 * time.Second))
		Expect(w.state().Current.Refresh.Token).To(Equal(kept))
		w.elapse(2 * time.Second)
		Eventually(w.status).Should(beActiveAt(2))
		Expect(w.provider.Calls()[2:]).To(And(HaveLen(2), HaveEach(HaveField("Fields", HaveKey("password")))))
	})

	It("keeps a banned user's refresh token, and tries it on a resend only", func() {
		w.activate()
		w.provider.Script(fake.Answer(http.StatusBadRequest, `{"code":"user_banned"}`))
		w.elapse(cycle)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseExpired, v1alpha1.ReasonRefreshTokenRejected, "refresh --resend"))
		Expect(w.tokenData()).To(beCleared())
		w.Advance(time.Hour)
		w.expectQuiet()
		w.annotate(v1alpha1.ResendRequestedAnnotation, w.status().HeldExchange)
		Eventually(w.status).Should(And(beActiveAt(3), HaveField("HeldExchange", "")))
	})

	It("tries a banned user's password again once a resend has shown that the ban is lifted", func() {
		banned := fake.Answer(http.StatusBadRequest, `{"code":"user_banned"}`)
		w.usePassword(fake.Password)
		w.activate()
		w.provider.Script(banned, banned)
		w.elapse(cycle)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonLoginRefused, "refresh --resend"))
		w.annotate(v1alpha1.ResendRequestedAnnotation, w.status().HeldExchange)
		Eventually(w.status).Should(beActiveAt(3))
		w.provider.End(w.first.Refresh)
		w.refreshTo(4)
	})

	It("caps a stated life at maxLifetime, as soon as that is set", func() {
		w.provider.Always(withValue("expires_in", 3600000))
		w.activate()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Provider.MaxLifetime = "1h" })
		Eventually(w.tokenData).Should(HaveKeyWithValue("expires_at", w.Now().Add(time.Hour).Format(time.RFC3339)))
		w.refreshTo(2)
		Eventually(w.timer).Should(Equal(cycle))
	})

	It("warns three days before an end that does not move", func() {
		end := w.Now().Add(72*time.Hour + cycle + time.Minute)
		w.provider.Always(withField("refresh_token_expires_in", func() any { return end.Sub(w.Now()).Seconds() }))
		w.activate()
		Expect(w.status().SessionExpiresAt).To(BeNil())
		w.refreshTo(2)
		Expect(w.status()).To(And(HaveField("SessionExpiresAt.Time", BeTemporally("==", end)), HaveField("Conditions", HaveLen(1))))
		w.elapse(time.Minute)
		Eventually(w.status).Should(And(beActiveAt(2), haveCondition(v1alpha1.ConditionAtRisk, metav1.ConditionTrue, v1alpha1.ReasonSessionEnding)))
		Eventually(w.events).Should(warning(v1alpha1.ReasonSessionEnding, "kubectl authsession login"))
	})

	It("sees no risk in an end that slides", func() {
		w.provider.Always(withValue("refresh_token_expires_in", 7200))
		w.activate()
		w.refreshTo(2)
		Expect(w.status()).To(And(HaveField("SessionExpiresAt", BeNil()), HaveField("Conditions", HaveLen(1))))
	})

	It("refreshes for the ID token while that is renewed, and reports it once it is not", func() {
		w.provider.Always(withField("id_token", func() any { return idToken(20 * time.Minute) }))
		w.activate()
		w.elapse(14*time.Minute + 30*time.Second)
		Eventually(w.status).Should(beActiveAt(2))
		w.provider.Always(withValue("id_token", nil))
		w.elapse(14*time.Minute + 30*time.Second)
		Eventually(w.status).Should(And(beActiveAt(3), HaveField("Conditions", HaveLen(1))))
		w.elapse(5*time.Minute + 30*time.Second)
		Eventually(w.status).Should(And(beActiveAt(3), haveCondition(v1alpha1.ConditionIDTokenExpired, metav1.ConditionTrue, v1alpha1.ReasonIDTokenExpired)))
		Eventually(w.timer).Should(Equal(49 * time.Minute))
	})

	It("publishes extra fields, which outlast a reply that lacks them and are never the refresh token", func() {
		w.app.Spec.Provider.ExtraFields = map[string]v1alpha1.FieldPath{"instance": "instance_url", "stolen": "refresh_token"}
		w.app.Spec.SecretTemplate = &v1alpha1.SecretTemplate{Data: map[string]v1alpha1.Template{"api": "{{ .Extra.instance }}/api"}}
		w.provider.Script(withValue("instance_url", "https://eu.example.com"))
		w.activate()
		w.refreshTo(2)
		Expect(w.tokenData()).To(And(
			HaveKeyWithValue("instance", "https://eu.example.com"), HaveKeyWithValue("api", "https://eu.example.com/api"), HaveKeyWithValue("stolen", "")))
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(w.tokenData).Should(And(beCleared(), HaveKey("instance")))
	})

	It("stores tokens that come with many long values which JSON would escape", func() {
		w.app.Spec.Provider.ExtraFields = map[string]v1alpha1.FieldPath{}
		value := strings.Repeat("<>", 8<<10)
		for i := range 12 {
			w.app.Spec.Provider.ExtraFields[fmt.Sprint("key", i)] = "page"
		}
		w.provider.Always(withValue("page", value))
		w.activate()
		Expect(w.tokenData()).To(HaveKeyWithValue("key11", value))
	})

	DescribeTable("says when the same user's other login may have ended the session", func(elsewhere bool, query v1alpha1.URL, told bool) {
		w.provider.Always(withField("id_token", func() any { return idToken(24 * time.Hour) }))
		second := stack.NewSession(w.namespace, "second", w.provider.OAuth2())
		if second.Spec.Provider.OAuth2.TokenURL += query; elsewhere {
			second.Namespace = must(cluster.NewNamespace(ctx))
			w.alsoWatched = []string{second.Namespace}
			w.restart()
		}
		w.activate()
		Eventually(must(cluster.Apply(ctx, second, w.provider.Login().Refresh)).Status).Should(beActiveAt(1))
		w.settle()
		w.provider.End(w.first.Refresh)
		w.annotate(v1alpha1.RefreshRequestedAnnotation, "now")
		Eventually(w.status).Should(beIn(v1alpha1.PhaseExpired, v1alpha1.ReasonRefreshTokenRejected))
		status := w.status()
		Expect(strings.Contains(status.Cause().Message, "The same user is logged in at the same client in the session second")).To(Equal(told))
		Expect(strings.Contains(status.Cause().Message, "same user")).To(Equal(told))
	},
		Entry("in its namespace", false, v1alpha1.URL(""), true),
		Entry("but not at another realm of the host", false, v1alpha1.URL("?realm=other"), false),
		Entry("and never of another namespace", true, v1alpha1.URL(""), false),
	)

	It("writes no Pending for a quick login, and writes it within 5 s for a slow one", func() {
		w.app.Spec.Login, w.app.Spec.Provider.Timeout = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}, "20s"
		held := w.provider.Hold()
		w.create()
		Eventually(held.Served).Should(BeClosed())
		w.settleBeside(1)
		Expect(w.status()).To(HaveField("Phase", BeEmpty()))
		w.elapse(5 * time.Second)
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonLoggingIn))
		held.Release()
		Eventually(w.status).Should(beActiveAt(1))
	})
})
