package sharedtoken_test

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/stack"
)

// refuseOwnersSecret fails every write of the session's token Secret from now on.
func refuseOwnersSecret() {
	GinkgoHelper()
	DeferCleanup(must(cluster.AddWebhook(ctx, func(_ context.Context, secret *corev1.Secret) string {
		if secret.Name != "billing-token" {
			return ""
		}
		return `[{"op":"remove","path":"/missing"}]`
	}, shop)))
}

func expectKept(shared stack.Shared, token, revision string) {
	GinkgoHelper()
	reconcileAgain(shared)
	Expect(shared.Reason()).To(Equal(v1alpha1.ReasonTokenValid))
	Expect(tokenOf(shared)).To(Equal(token))
	Expect(shared.TokenSecret().Annotations).To(HaveKeyWithValue(v1alpha1.RevisionAnnotation, revision))
}

var _ = Describe("A SharedToken follows the session's state", func() {
	var shared stack.Shared
	BeforeEach(func() { shared = shareToAnalytics() })

	It("and not the owner's Secret, when that is put back or deleted", func() {
		older := session.TokenSecret()
		refresh()
		awaitToken(shared, "2")
		newest := tokenOf(shared)
		// A suspended session's Secret is not repaired.
		Expect(session.Patch(ctx, `{"spec":{"suspend":true}}`)).To(Succeed())
		eventually(func() any { return session.Summary() }).Should(Equal("Suspended"))
		putBack(older)
		eventually(func() any { return meta.IsStatusConditionFalse(session.Status().Conditions, v1alpha1.ConditionReady) }).Should(BeTrue())
		stop()
		start()
		expectKept(shared, newest, "2")
		late := receive(analytics, "late")
		await(late, v1alpha1.ReasonTokenValid)
		Expect(tokenOf(late)).To(Equal(newest))

		Expect(cluster.Delete(ctx, session.TokenSecret())).To(Succeed())
		eventually(func() any { return session.Status().ExpiresAt }).Should(BeNil())
		expectKept(shared, newest, "2")
	})

	It("through a refresh and a logout, while the owner's Secret cannot be written", func() {
		refuseOwnersSecret()
		stale := session.AccessToken()
		Expect(session.Annotate(ctx, v1alpha1.RefreshRequestedAnnotation, "now")).To(Succeed())
		clock.Step(time.Minute)
		eventually(func() any { return tokenOf(shared) }).ShouldNot(Or(Equal(stale), BeEmpty()))
		Expect(session.Annotate(ctx, v1alpha1.LogoutRequestedAnnotation, "now")).To(Succeed())
		await(shared, v1alpha1.ReasonSessionHasNoToken)
		Expect(shared.TokenSecret().Data).To(HaveEach(BeEmpty()))
		Expect(session.AccessToken()).To(Equal(stale))
	})

	It("but keeps its newer token when the state is put back", func() {
		older := session.StateSecret()
		refresh()
		awaitToken(shared, "2")
		newest := tokenOf(shared)
		Expect(session.Patch(ctx, `{"spec":{"suspend":true}}`)).To(Succeed())
		eventually(func() any { return session.Summary() }).Should(Equal("Suspended"))
		stop()
		putBack(older)
		start()
		expectKept(shared, newest, "2")
		late := receive(analytics, "late")
		await(late, v1alpha1.ReasonSessionHasNoToken)
		Expect(late.TokenSecret().ResourceVersion).To(BeEmpty())
	})

	It("but keeps its newer token when the whole session is put back, until that has a newer one still", func() {
		state, secret, object := session.StateSecret(), session.TokenSecret(), session.Object()
		status := session.Status()
		refresh()
		refresh()
		awaitToken(shared, "3")
		newest := tokenOf(shared)
		reconcileAgain(shared)
		stop()
		putBack(state)
		putBack(secret)
		patch(object, `{"metadata":{"annotations":null}}`)
		object.Status = status
		Expect(cluster.Status().Update(ctx, object)).To(Succeed())
		start()
		expectKept(shared, newest, "3")
		Expect(session.AccessToken()).NotTo(Equal(newest))

		refresh()
		Expect(session.Status().Revision).To(BeEquivalentTo(2))
		awaitToken(shared, "4")
	})

	It("and stays empty when the state is put back to before a logout", func() {
		older := session.StateSecret()
		Expect(session.Annotate(ctx, v1alpha1.LogoutRequestedAnnotation, "now")).To(Succeed())
		await(shared, v1alpha1.ReasonSessionHasNoToken)
		eventually(func() any { return session.Status().Revision }).Should(BeEquivalentTo(2))
		stop()
		putBack(older)
		start()
		reconcileAgain(shared)
		Expect(shared.TokenSecret()).To(And(
			HaveField("Data", HaveEach(BeEmpty())), HaveField("Annotations", HaveKeyWithValue(v1alpha1.RevisionAnnotation, "2"))))
	})

	It("and keeps its token while the state is damaged", func() {
		token := tokenOf(shared)
		Expect(session.Patch(ctx, `{"spec":{"suspend":true}}`)).To(Succeed())
		eventually(func() any { return session.Summary() }).Should(Equal("Suspended"))
		stop()
		patch(session.StateSecret(), `{"data":{"state.json":"eA=="}}`)
		start()
		expectKept(shared, token, "1")
	})

	DescribeTable("but never that of a deleted session, which a new one of its name has not adopted", func(retained bool) {
		stop()
		Expect(cluster.Delete(ctx, session.Object())).To(Succeed())
		Expect(cluster.Delete(ctx, session.TokenSecret())).To(Succeed())
		if !retained {
			Expect(cluster.Delete(ctx, session.StateSecret())).To(Succeed())
		}
		draft := stack.NewSession(shop, "billing", server.OAuth2())
		draft.Spec.Suspend = true
		Expect(cluster.Create(ctx, draft)).To(Succeed())
		shareWith(analytics)
		start()
		eventually(func() any { return session.Summary() }).Should(HavePrefix("Suspended"))
		reconcileAgain(shared)
		Expect(shared.Reason()).To(Equal(v1alpha1.ReasonSessionHasNoToken))
		Expect(shared.TokenSecret().Data).To(HaveEach(BeEmpty()))

		if retained {
			Expect(session.Patch(ctx, `{"spec":{"suspend":false}}`)).To(Succeed())
			await(shared, v1alpha1.ReasonTokenValid)
			awaitToken(shared, "3")
		}
	},
		Entry("when the state was retained", true),
		Entry("when the state was deleted too", false),
	)

	It("without rewriting a Secret that an earlier release made", func() {
		stop()
		patch(shared.TokenSecret(), `{"metadata":{"annotations":{"authsession.io/shared-state":null}}}`)
		version := shared.TokenSecret().ResourceVersion
		start()
		// The metric appears at the end of the first reconcile.
		Eventually(func() any { return must(registry.Gather()) }).Should(ContainElement(HaveField("GetName()", "authsession_shared_token_ready")))
		Expect(shared.TokenSecret().ResourceVersion).To(Equal(version))
	})

	It("and says so when the session's namespace is forbidden, and is not ready past the expiry", func() {
		var forbidden atomic.Bool
		forbidden.Store(true)
		restartWith(func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
			if forbidden.Load() && strings.Contains(r.URL.Path, "/namespaces/"+shop+"/") {
				return &http.Response{StatusCode: http.StatusForbidden, Request: r, Header: http.Header{}, Body: http.NoBody}, nil
			}
			return next.RoundTrip(r)
		})
		ready := func() any {
			return meta.FindStatusCondition(shared.Status().Conditions, v1alpha1.ConditionReady).Reason
		}
		await(shared, v1alpha1.ReasonInputUnreadable)
		Expect(ready()).To(Equal(v1alpha1.ReasonTokenValid))
		Expect(tokenOf(shared)).To(Equal(session.AccessToken()))
		Eventually(clock.Idle).Should(BeTrue())
		clock.Step(time.Hour)
		eventually(ready).Should(Equal(v1alpha1.ReasonTokenExpired))

		forbidden.Store(false)
		await(shared, v1alpha1.ReasonTokenValid)
	})
})

var _ = Describe("A SharedToken of a session that was suspended before it was shared", func() {
	It("has the extra fields", func() {
		Expect(session.Patch(ctx, `{"spec":{"suspend":true}}`)).To(Succeed())
		eventually(func() any { return session.Summary() }).Should(Equal("Suspended"))
		Expect(shareToAnalytics().TokenSecret().Data).To(HaveKeyWithValue("url", BeEquivalentTo("https://shop.example")))
	})
})

var _ = It("A copy that was given another controller and made immutable is emptied at a logout", func() {
	shared := shareToAnalytics()
	stop()
	patch(shared.TokenSecret(), `{"immutable":true,"metadata":{"labels":null,"finalizers":["example.com/hold"],
		"ownerReferences":[{"apiVersion":"v1","kind":"ConfigMap","name":"theirs","uid":"1","controller":true}]}}`)
	Expect(session.Annotate(ctx, v1alpha1.LogoutRequestedAnnotation, "bye")).To(Succeed())
	start()
	eventually(func() any { return shared.TokenSecret().Data }).Should(HaveKeyWithValue(v1alpha1.AccessTokenKey, BeEmpty()))
})
