package authsession_test

import (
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

var _ = Describe("A failed refresh", func() {
	withOperator()
	unavailable := fake.Answer(http.StatusServiceUnavailable, nil)

	It("is retried once after 2 s, with nobody told", func() {
		w.activate()
		w.provider.Script(unavailable)
		w.elapse(cycle)
		Eventually(w.timer).Should(Equal(2 * time.Second))
		Expect(w.status()).To(beActiveAt(1))
		w.expectQuiet()
		w.elapse(2 * time.Second)
		Eventually(w.status).Should(beActiveAt(2))
		Expect(w.reasons()).To(ConsistOf(v1alpha1.EventLoggedIn))
	})

	It("is reported after the second failure, backs off across a restart, and keeps the session", func() {
		w.activate()
		w.provider.Always(unavailable)
		w.elapse(cycle)
		w.elapse(2 * time.Second)
		Eventually(w.status).Should(And(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonProviderUnavailable, "HTTP 503"), beReady()))
		requestID := w.provider.Calls()[2].Header.Get("X-Request-ID")
		Eventually(w.events).Should(warning(v1alpha1.EventRefreshFailed, requestID))
		Expect(w.log.String()).To(ContainSubstring(`"requestID":"` + requestID))

		w.restart()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.RefreshWindow = "6m" })
		Eventually(w.timer).Should(And(BeNumerically(">=", 5*time.Second), BeNumerically("<=", 7*time.Second)))
		w.expectQuiet()
		Expect(w.calls()).To(Equal(3))

		w.Advance(6 * time.Minute)
		Eventually(w.status).Should(haveCondition(v1alpha1.ConditionReady, metav1.ConditionFalse, v1alpha1.ReasonProviderUnavailable))
		Eventually(w.timer).Should(BeNumerically(">=", 10*time.Second))
		w.provider.Always(fake.Healthy)
		w.Advance(time.Minute)
		Eventually(w.status).Should(beActiveAt(2))
		Eventually(w.reasons).Should(ConsistOf(v1alpha1.EventLoggedIn, v1alpha1.EventRefreshFailed, v1alpha1.EventRecovered))
	})

	It("honours Retry-After", func() {
		w.activate()
		w.provider.Script(func(fake.Exchange) fake.Reply {
			return fake.Reply{Status: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {"90"}}}
		})
		w.elapse(cycle)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonRateLimited))
		w.elapse(90 * time.Second)
		Eventually(w.status).Should(beActiveAt(2))
	})

	It("clears a rejected session, calls no more, and is revived by a new import", func() {
		w.activate()
		w.provider.End(w.first.Refresh)
		w.elapse(cycle)
		Eventually(w.status).Should(And(
			beIn(v1alpha1.PhaseExpired, v1alpha1.ReasonRefreshTokenRejected, "invalid_grant", "kubectl authsession login app"),
			HaveField("Revision", int64(2)), HaveField("NextRefreshTime", BeNil()), Not(beReady())))
		Expect(w.tokenData()).To(And(beCleared(), HaveKey("id_token")))
		Expect(w.document()).NotTo(ContainSubstring(fake.Marker))
		Eventually(w.events).Should(warning(v1alpha1.EventSessionExpired, "invalid_grant"))
		Eventually(w.timer).Should(BeZero())

		w.Advance(24 * time.Hour)
		w.annotate(v1alpha1.RefreshRequestedAnnotation, "again")
		Eventually(w.status).Should(HaveField("LastHandledRefreshRequest", "again"))
		Expect(w.settledCalls()).To(Equal(2))

		w.seed(w.provider.Login())
		Eventually(w.status).Should(beActiveAt(3))
	})

	It("keeps a token that was rejected under settings which never worked", func() {
		w.provider.Script(fake.Answer(http.StatusBadRequest, `{"error":"invalid_grant"}`))
		w.app.Spec.Provider.OAuth2.ClientID = "typo"
		w.seed(w.first)
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhaseExpired, v1alpha1.ReasonRefreshTokenRejected, "the token is kept"))
		w.expectQuiet()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Provider.OAuth2.ClientID = fake.ClientID })
		Eventually(w.status).Should(beActiveAt(1))
	})

	It("waits a minute and more when misconfigured, and tries a rotated client secret at once", func() {
		w.provider.Configure(func(o *fake.Options) { o.ClientSecret = "old" + fake.Marker })
		w.put("client", "client_secret", "old"+fake.Marker+"\r\n")
		w.app.Spec.Provider.OAuth2.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: "client"}
		w.activate()
		w.provider.Configure(func(o *fake.Options) { o.ClientSecret = "new" + fake.Marker })
		w.elapse(cycle)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonProviderMisconfigured, "HTTP 401 invalid_client"))
		w.elapse(time.Minute)
		Eventually(w.timer).Should(Equal(2 * time.Minute))
		w.put("client", "client_secret", "new"+fake.Marker)
		Eventually(w.status).Should(beActiveAt(2))
	})

	It("signs nobody out over a slow provider at start-up", func() {
		w.activate()
		w.stop()
		w.Advance(cycle)
		held := w.provider.Hold()
		w.restart()
		Eventually(held.Served).Should(BeClosed())
		w.Advance(5 * time.Second)
		Eventually(w.status).Should(And(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonProviderSlow), beReady()))
		held.Release()
		Eventually(w.status).Should(beActiveAt(2))
		Expect(w.calls()).To(Equal(2))
	})

	It("stores the new refresh token of a reply that is otherwise unusable", func() {
		w.app.Spec.Provider.OnUnknownOutcome = v1alpha1.Hold
		w.activate()
		w.provider.Script(fake.Edit(func(fields map[string]any) { fields["access_token"] = map[string]any{} }))
		w.elapse(cycle)
		w.elapse(2 * time.Second)
		Eventually(w.status).Should(beActiveAt(2))
		Expect(w.provider.Counts().Resent).To(BeZero())
	})

	It("repeats nothing of an error that echoes the token, or is huge", func() {
		w.provider.Always(func(x fake.Exchange) fake.Reply {
			return fake.Reply{Status: http.StatusBadRequest, Header: http.Header{"X-Echo": {x.RefreshToken()}}, Body: map[string]any{
				"error": x.RefreshToken(), "error_description": "\x1b[31m" + x.Body + strings.Repeat("!", 4<<20),
			}}
		})
		w.seed(w.first)
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonProviderMisconfigured, "failed: HTTP 400, request ID"))
		Eventually(w.events).Should(warning(v1alpha1.EventRefreshFailed, "HTTP 400"))
	})

	It("neither sends nor publishes a token for another origin, and resumes when the spec changes back", func() {
		w.activate()
		other := fake.New(fake.Options{})
		defer other.Close()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Provider = other.OAuth2() })
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonProviderChanged, other.URL))
		Expect(w.status()).NotTo(beReady())
		Expect(w.tokenData()).To(beCleared())
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Provider = w.provider.OAuth2() })
		Eventually(w.status).Should(And(beActiveAt(3), beReady()))
		Expect(w.settledCalls()).To(Equal(1))
		Expect(other.Calls()).To(BeEmpty())
	})

	Context("under Hold, which is a JSON backend's default", func() {
		var held string
		JustBeforeEach(func() {
			w.app.Spec.Provider = w.provider.JSON()
			w.activate()
			w.provider.Script(fake.Answer(http.StatusBadGateway, nil))
			w.elapse(cycle)
			Eventually(w.status).Should(And(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonOutcomeUnknown, "--resend"), beReady()))
			held = w.status().HeldExchange
			Expect(held).To(Equal(w.provider.Calls()[1].Header.Get("X-Request-ID")))
		})

		It("serves the token to its end, and resends only on the right request, once", func() {
			w.restart()
			w.annotate(v1alpha1.ResendRequestedAnnotation, "another")
			annotate(w.token(), v1alpha1.RejectedRevisionAnnotation, "1")
			w.annotate(v1alpha1.RefreshRequestedAnnotation, "now")
			Eventually(w.status).Should(HaveField("LastHandledRefreshRequest", "now"))
			w.elapse(time.Hour - cycle)
			Eventually(w.status).Should(beIn(v1alpha1.PhaseExpired, v1alpha1.ReasonOutcomeUnknown))
			Expect(w.tokenData()).To(beCleared())
			Expect(w.calls()).To(Equal(2))

			w.provider.Script(fake.Answer(http.StatusBadGateway, nil))
			w.annotate(v1alpha1.ResendRequestedAnnotation, held)
			Eventually(w.status).Should(HaveField("HeldExchange", Not(BeElementOf(held, ""))))
			w.Advance(time.Hour)
			w.expectQuiet()
			w.annotate(v1alpha1.ResendRequestedAnnotation, w.status().HeldExchange)
			Eventually(w.status).Should(And(beActive(), HaveField("HeldExchange", "")))
			Expect(w.calls()).To(Equal(4))
		})
	})

	It("logs in with its password as soon as its refresh token is held", func() {
		w.usePassword(fake.Password)
		w.app.Spec.Provider = w.provider.JSON()
		w.activate()
		w.provider.Script(fake.Answer(http.StatusBadGateway, nil))
		w.elapse(cycle)
		Eventually(w.status).Should(And(beActiveAt(2), HaveField("HeldExchange", "")))
		Expect(w.provider.Calls()[2:]).To(ConsistOf(HaveField("URL.Path", "/api/login")))
	})

	It("only probes a provider that is down for everyone, and reports each waiting session", func() {
		const sessions = 20
		name := func(i int) string { return fmt.Sprint("many", i) }
		for i := range sessions {
			w.put(name(i)+"-seed", "refresh_token", w.provider.Login().Refresh)
			Expect(cluster.Create(ctx, stack.NewSession(w.namespace, name(i), w.provider.OAuth2()))).To(Succeed())
		}
		all := func() (statuses []v1alpha1.AuthSessionStatus) {
			for i := range sessions {
				statuses = append(statuses, w.statusOf(name(i)))
			}
			return statuses
		}
		Eventually(all).Should(HaveEach(beActiveAt(1)))
		w.provider.Always(unavailable)
		w.Advance(cycle)
		Eventually(all).Should(ContainElement(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonProviderUnavailable, "probes it")))
		Expect(w.settledCalls()).To(BeNumerically("<", 2*sessions-5))

		w.provider.Always(fake.Healthy)
		Eventually(func() []v1alpha1.AuthSessionStatus {
			w.Advance(time.Second)
			return all()
		}).Should(HaveEach(beActiveAt(2)))
	})
})
