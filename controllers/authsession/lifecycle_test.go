package authsession_test

import (
	"net/http"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
)

var _ = Describe("Requests, suspension and deletion", func() {
	withOperator()
	alive := func() bool { return w.provider.Alive(w.first.Refresh) }
	loggedOut := beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonLoggedOut)

	It("handles each refresh request once", func() {
		w.activate()
		for i, request := range []string{"first", "second"} {
			w.annotate(v1alpha1.RefreshRequestedAnnotation, request)
			Eventually(w.status).Should(And(beActiveAt(i+2), HaveField("LastHandledRefreshRequest", request)))
		}
		w.restart()
		w.annotate(v1alpha1.RefreshRequestedAnnotation, "first")
		Eventually(w.timer).Should(Equal(cycle))
		Expect(w.settledCalls()).To(Equal(3))
	})

	It("logs out here and at the provider, and stays out until asked", func() {
		w.app.Spec.Provider = w.provider.Supabase()
		w.usePassword(fake.Password)
		w.activate()
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(w.status).Should(And(loggedOut, HaveField("LastHandledLogoutRequest", "bye")))
		Expect(w.tokenData()).To(beCleared())
		Expect(w.document()).NotTo(ContainSubstring(fake.Marker))
		Eventually(alive).Should(BeFalse())
		Eventually(w.reasons).Should(ContainElements(v1alpha1.EventLoggedOut, v1alpha1.EventRevoked))
		Eventually(w.timer).Should(BeZero())
		w.Advance(24 * time.Hour)
		w.expectQuiet()

		w.annotate(v1alpha1.RefreshRequestedAnnotation, "hello")
		Eventually(w.status).Should(beActiveAt(3))
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye again")
		Eventually(w.status).Should(loggedOut)
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.RefreshWindow = "6m" })
		Eventually(w.status).Should(beActiveAt(5))
	})

	It("logs out although the provider refuses", func() {
		w.activate()
		w.provider.Always(fake.Answer(http.StatusForbidden, nil))
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(w.status).Should(loggedOut)
		Eventually(w.events).Should(warning(v1alpha1.EventRevocationFailed, "HTTP 403"))
	})

	It("changes nothing while suspended, and keeps the status true", func() {
		w.activate()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Suspend = true })
		Eventually(w.status).Should(And(HaveField("Phase", v1alpha1.PhaseSuspended), HaveField("NextRefreshTime", BeNil()), beReady()))
		token, state := w.token(), w.stateSecret()
		w.annotate(v1alpha1.RefreshRequestedAnnotation, "waits")
		w.elapse(time.Hour)
		Eventually(w.status).Should(haveCondition(v1alpha1.ConditionReady, metav1.ConditionFalse, v1alpha1.ReasonSuspended))
		Expect([]any{w.token(), w.stateSecret(), w.calls()}).To(Equal([]any{token, state, 1}))

		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Suspend = false })
		Eventually(w.status).Should(And(beActiveAt(2), HaveField("LastHandledRefreshRequest", "waits")))
	})

	DescribeTable("never refreshes a deleted session", func(policy v1alpha1.DeletionPolicy, stateKept, stillAlive bool) {
		w.app.Spec.DeletionPolicy = policy
		w.activate()
		Expect(w.token().OwnerReferences).To(ConsistOf(HaveField("Name", "app")))
		Expect(w.stateSecret().OwnerReferences).To(BeEmpty())
		w.remove(w.app)
		Eventually(w.exists).Should(BeFalse())
		Eventually(w.timer).Should(BeZero())
		w.Advance(24 * time.Hour)
		Expect(w.settledCalls()).To(Equal(1))
		Expect(w.stateSecret() != nil).To(Equal(stateKept))
		Expect(alive()).To(Equal(stillAlive))
	},
		Entry("Retain", v1alpha1.DeletionRetain, true, true),
		Entry("Delete", v1alpha1.DeletionDelete, false, true),
		Entry("Revoke", v1alpha1.DeletionRevoke, false, false),
	)

	DescribeTable("revokes whatever is deleted first", func(first ...string) {
		w.provider.Configure(func(o *fake.Options) { o.ClientSecret = fake.Marker })
		w.put("client", "client_secret", fake.Marker)
		w.app.Spec.Provider.OAuth2.ClientSecretRef, w.app.Spec.DeletionPolicy = &v1alpha1.SecretKeyRef{Name: "client"}, v1alpha1.DeletionRevoke
		w.activate()
		for _, name := range first {
			Expect(w.secret(name).Finalizers).To(BeEmpty())
			w.remove(w.secret(name))
			Eventually(w.status).ShouldNot(beActive())
		}
		w.remove(w.app)
		Eventually(w.exists).Should(BeFalse())
		Expect(alive()).To(BeFalse())
	},
		Entry("the client's Secret", "client"), Entry("the state", "app-authsession"), Entry("both", "client", "app-authsession"),
	)

	It("says so if the state was gone before any running operator had read it", func() {
		w.app.Spec.DeletionPolicy = v1alpha1.DeletionRevoke
		w.activate()
		w.stop()
		w.remove(w.stateSecret())
		w.remove(w.app)
		w.restart()
		Eventually(w.exists).Should(BeFalse())
		Eventually(w.events).Should(warning(v1alpha1.EventRevocationFailed, "was not told"))
	})

	It("has an event for a logout that the provider cannot be told of", func() {
		w.app.Spec.Provider.OAuth2.RevocationURL = ""
		w.activate()
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(w.events).Should(warning(v1alpha1.EventRevocationFailed, "may be alive at the provider"))
	})

	It("revokes on another origin if that was in the spec when the token last worked", func() {
		other := fake.New(fake.Options{})
		defer other.Close()
		w.app.Spec.Provider.OAuth2.RevocationURL = other.OAuth2().OAuth2.RevocationURL
		w.activate()
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(other.Calls).Should(ConsistOf(HaveField("URL.Path", "/revoke")))
	})

	It("finishes a deletion whose provider is silent", func() {
		w.app.Spec.DeletionPolicy = v1alpha1.DeletionRevoke
		w.activate()
		w.provider.Always(fake.Silence)
		w.remove(w.app)
		Eventually(w.provider.Calls).Should(HaveLen(2))
		w.elapse(30 * time.Second)
		Eventually(w.exists).Should(BeFalse())
		Expect(w.stateSecret()).To(BeNil())
		Eventually(w.events).Should(warning(v1alpha1.EventRevocationFailed, ""))
	})

	It("drops its finalizer when the policy becomes Retain", func() {
		w.app.Spec.DeletionPolicy = v1alpha1.DeletionDelete
		w.activate()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.DeletionPolicy = v1alpha1.DeletionRetain })
		Eventually(w.status).Should(HaveField("ObservedGeneration", int64(2)))
		w.stop()
		w.remove(w.app)
		Expect(w.exists()).To(BeFalse())
	})
})
