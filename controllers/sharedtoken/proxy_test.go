package sharedtoken_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
)

var _ = Describe("spec.proxy", func() {
	It("reaches the token Secret and its copy, follows a change, and causes no call to the provider", func() {
		shared := shareToAnalytics()
		calls := server.Counts().Calls
		both := func() any { return []any{session.TokenSecret().Data, shared.TokenSecret().Data} }
		Expect(both()).To(HaveEach(Not(HaveKey(v1alpha1.ProxyKey))))

		for _, settings := range []string{
			`{"upstream":"https://api.example.com/v1?team=a"}`,
			`{"upstream":"https://git.example.com","allow":["GET /acme/","/{$}","/a/{b}/{c...}"],"basicUsername":"oauth2",` +
				`"rejectedStatus":[401,403],"resendMethods":["POST"],"maxResendBytes":0,"maxWait":"1m","logCalls":true}`,
		} {
			Expect(session.Patch(ctx, `{"spec":{"proxy":%s}}`, settings)).To(Succeed())
			eventually(both).Should(HaveEach(HaveKeyWithValue(v1alpha1.ProxyKey, MatchJSON(settings))))
		}

		Expect(session.Patch(ctx, `{"spec":{"proxy":null}}`)).To(Succeed())
		eventually(both).Should(HaveEach(Not(HaveKey(v1alpha1.ProxyKey))))
		awaitToken(shared, "1")
		Expect(server.Counts().Calls).To(Equal(calls))
	})

	It("stays as it is in a copy while the session is suspended", func() {
		shared := shareToAnalytics()
		settings := func() any { return string(shared.TokenSecret().Data[v1alpha1.ProxyKey]) }
		Expect(session.Patch(ctx, `{"spec":{"proxy":{"upstream":"https://first.example"}}}`)).To(Succeed())
		eventually(settings).Should(ContainSubstring("first.example"))
		Expect(session.Patch(ctx, `{"spec":{"suspend":true,"proxy":{"upstream":"https://second.example"}}}`)).To(Succeed())
		eventually(func() any { return session.Status().Phase }).Should(Equal(v1alpha1.PhaseSuspended))
		Consistently(settings).Should(ContainSubstring("first.example"))
		Expect(session.Patch(ctx, `{"spec":{"suspend":null}}`)).To(Succeed())
		eventually(settings).Should(ContainSubstring("second.example"))
	})
})
