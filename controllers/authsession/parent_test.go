package authsession_test

import (
	"cmp"
	"net/http"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

var _ = Describe("A session that logs in with another's token", func() {
	withOperator()

	// exchanger is the children's provider. Its tokens say which token they were given for, and come with a refresh token.
	var exchanger *fake.Provider
	BeforeEach(func() {
		exchanger = fake.New(fake.Options{Clock: w.FakeClock})
		DeferCleanup(exchanger.Close)
		exchanger.Always(func(x fake.Exchange) fake.Reply {
			return fake.Reply{Status: http.StatusOK, Body: map[string]any{
				"access_token": "for-" + cmp.Or(x.Fields["subject_token"], x.Fields["assertion"]), "refresh_token": "childs-own", "expires_in": 5400,
			}}
		})
	})
	exchangeOf := func(secret string) *v1alpha1.Login {
		return &v1alpha1.Login{TokenExchange: &v1alpha1.TokenExchange{SubjectTokenRef: &v1alpha1.ParentTokenRef{Name: v1alpha1.ObjectName(secret)}}}
	}
	create := func(name string, login *v1alpha1.Login) {
		session := stack.NewSession(w.namespace, name, exchanger.OAuth2())
		session.Spec.Login = login
		Expect(cluster.Create(ctx, session)).To(Succeed())
	}
	share := func(session, secret string) {
		edit(session, func(owner *v1alpha1.AuthSession) {
			owner.Spec.ShareWith = &v1alpha1.ShareWith{Namespaces: []v1alpha1.NamespaceName{v1alpha1.NamespaceName(w.namespace)}}
		})
		Expect(cluster.Create(ctx, &v1alpha1.SharedToken{
			ObjectMeta: metav1.ObjectMeta{Namespace: w.namespace, Name: secret},
			Spec: v1alpha1.SharedTokenSpec{
				From:       v1alpha1.SessionRef{Namespace: v1alpha1.NamespaceName(w.namespace), Name: v1alpha1.ObjectName(session)},
				SecretName: v1alpha1.ObjectName(secret),
			},
		})).To(Succeed())
	}
	tokenIn := func(secret string) string {
		return string(cmp.Or(w.secret(secret), &corev1.Secret{}).Data[v1alpha1.AccessTokenKey])
	}
	child := func() v1alpha1.AuthSessionStatus { return w.statusOf("child") }
	expectChildFollows := func() {
		GinkgoHelper()
		Eventually(tokenIn).WithArguments("child-token").Should(Equal("for-" + w.accessToken()))
		Eventually(child).Should(beActive())
	}
	settledExchanges := func() int {
		w.settle()
		return exchanger.Counts().Calls
	}

	DescribeTable("follows its parent's logins, and not its refreshes", func(secret string) {
		w.activate()
		if secret != "app-token" {
			share("app", secret)
		}
		create("child", exchangeOf(secret))
		expectChildFollows()
		Expect(exchanger.Calls()[0].Fields).To(HaveKeyWithValue("subject_token_type", "urn:ietf:params:oauth:token-type:access_token"))

		By("making no call when the parent is refreshed, and sending the new token when it is due itself")
		w.Advance(cycle)
		Eventually(w.status).Should(beActiveAt(2))
		Eventually(tokenIn).WithArguments(secret).Should(Equal(w.accessToken()))
		Expect(settledExchanges()).To(Equal(1))
		w.Advance(30 * time.Minute)
		expectChildFollows()
		Expect(string(w.secret("child-authsession").Data[secrets.StateKey])).To(And(ContainSubstring("for-"), Not(ContainSubstring("childs-own"))))

		By("following another login, though the tokens are opaque")
		w.seed(w.provider.LoginAs(fake.Administrator))
		Eventually(w.status).Should(beActiveAt(3))
		expectChildFollows()

		By("being emptied with the parent, and coming back with it")
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "1")
		Eventually(child).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonParentHasNoToken, secret, "is empty", w.namespace+"/app"))
		Expect(w.secret("child-token").Data).To(beCleared())
		w.seed(w.provider.Login())
		Eventually(w.status).Should(beActive())
		expectChildFollows()
		Expect(settledExchanges()).To(Equal(4))
	}, Entry("directly", "app-token"), Entry("through a SharedToken", "shared-token"))

	It("makes no call when its parent logs in again with client credentials", func() {
		w.app.Spec.Login = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
		w.create()
		Eventually(w.status).Should(beActiveAt(1))
		create("child", &v1alpha1.Login{JWTBearer: &v1alpha1.JWTBearer{AssertionRef: &v1alpha1.ParentTokenRef{Name: "app-token"}}})
		expectChildFollows()
		w.Advance(cycle)
		Eventually(w.status).Should(beActiveAt(2))
		Expect(settledExchanges()).To(Equal(1))
	})

	It("tries a refused exchange again as soon as there is another token, and is emptied when the Secret is deleted", func() {
		w.put("given", "access_token", "the-first-token\n")
		exchanger.Script(fake.Answer(http.StatusBadRequest, `{"error":"invalid_request"}`))
		create("child", exchangeOf("given"))
		Eventually(child).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonProviderMisconfigured))
		Expect(settledExchanges()).To(Equal(1))
		w.put("given", "access_token", "the-second-token\n")
		Eventually(tokenIn).WithArguments("child-token").Should(Equal("for-the-second-token"))

		w.remove(w.secret("given"))
		Eventually(child).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonParentHasNoToken, "given", "does not exist"))
		Expect(w.secret("child-token").Data).To(beCleared())
	})

	It("keeps a session of its own when it is given a parent that does not exist", func() {
		w.activate()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.Login = exchangeOf("mistyped") })
		w.settle()
		w.Advance(cycle)
		Eventually(w.status).Should(beActiveAt(2))
	})

	It("does not read a state Secret under another name", func() {
		state := stack.NewSecret(w.namespace, "renamed", "access_token", "a-whole-token")
		state.Type = v1alpha1.StateSecretType
		Expect(cluster.Create(ctx, state)).To(Succeed())
		create("child", exchangeOf("renamed"))
		Eventually(child).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonInvalidInput, "never read as an input"))
		Expect(settledExchanges()).To(BeZero())
	})

	It("calls nobody if it depends on itself", func() {
		inCycle := beIn(v1alpha1.PhasePending, v1alpha1.ReasonDependencyCycle)
		create("self", exchangeOf("self-token"))
		Eventually(w.statusOf).WithArguments("self").Should(inCycle)

		By("closing a cycle of three sessions that have tokens, through a SharedToken")
		w.put("given", "access_token", "a-whole-token")
		create("a", exchangeOf("given"))
		create("b", exchangeOf("a-token"))
		create("c", exchangeOf("b-token"))
		share("c", "c-shared")
		Eventually(tokenIn).WithArguments("c-shared").Should(Equal("for-for-for-a-whole-token"))
		edit("a", func(a *v1alpha1.AuthSession) { a.Spec.Login = exchangeOf("c-shared") })
		for _, name := range []string{"a", "b", "c"} {
			Eventually(w.statusOf).WithArguments(name).Should(inCycle)
			Expect(tokenIn(name + "-token")).To(BeEmpty())
		}
		Expect(settledExchanges()).To(Equal(3))

		edit("a", func(a *v1alpha1.AuthSession) { a.Spec.Login = exchangeOf("given") })
		Eventually(w.statusOf).WithArguments("c").Should(beActive())
	})
})
