package plugin

import (
	"net/http"
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

func breakConnection(fake.Exchange) fake.Reply { return fake.Reply{} }

func TestRefreshReturnsOnceTheNewTokenIsPublished(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.activate(f.provider.OAuth2())
	before := f.published()
	f.restrictTo(onSessions("get", "patch"))
	// The first failure is echoed, and shows nowhere else in the status.
	f.provider.Script(fake.Answer(http.StatusServiceUnavailable, nil))
	f.Expect(f.run("refresh", "authsession/"+f.name).succeeds()).To(HavePrefix(f.name + " refreshed: Active"))
	f.Expect(f.published()).NotTo(Equal(before))
	f.Expect(f.provider.Valid(f.published())).To(BeTrue())
}

func TestRefreshFailsWithTheReason(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	tokens := f.activate(f.provider.OAuth2())
	f.provider.Always(fake.Answer(http.StatusServiceUnavailable, nil))
	f.run("refresh", f.name).failsWith("ProviderUnavailable", "HTTP 503")
	f.provider.Always(fake.Healthy)
	f.run("refresh", f.name).succeeds()
	f.provider.End(tokens.Refresh)
	f.run("refresh", f.name).failsWith("RefreshTokenRejected", "kubectl authsession login")
}

func TestHeldSessionIsResentOnlyOnRequestAndOnce(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.activate(f.provider.JSON())
	f.run("refresh", f.name, "--resend").failsWith("nothing to resend")
	f.provider.Script(breakConnection, breakConnection)
	f.run("refresh", f.name).failsWith("OutcomeUnknown")
	f.Eventually(f.session).Should(HaveField("Status.HeldExchange", Not(BeEmpty())))
	held := f.session().Status.HeldExchange
	f.run("refresh", f.name).failsWith(held, "may be spent", "--resend")
	f.Expect(f.provider.Counts().Calls).To(Equal(2))

	f.run("refresh", f.name, "--resend").failsWith("OutcomeUnknown")
	f.Expect(f.session().Status.HeldExchange).NotTo(BeElementOf("", held))
	f.Expect(f.provider.Counts().Calls).To(Equal(3))

	reply := f.provider.Hold()
	resend := f.run("refresh", f.name, "--resend")
	f.Eventually(reply.Served).Should(BeClosed())
	f.Consistently(resend.exited, time.Second).ShouldNot(BeClosed())
	reply.Release()
	resend.succeeds()
	f.Expect(f.provider.Counts().Calls).To(Equal(4))
	f.Expect(f.provider.Valid(f.published())).To(BeTrue())
}

func TestHeldImportIsResentBesideTheWorkingSession(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.activate(f.provider.JSON())
	offered := f.provider.Login()
	f.provider.Script(breakConnection)
	f.pipe(offered.Refresh, "import", f.name).failsWith("OutcomeUnknown", "--resend")
	f.run("refresh", f.name).succeeds()
	f.run("refresh", f.name, "--resend").succeeds()
	f.Expect(f.published()).To(Equal(f.provider.Latest(offered.Refresh).Access))
}

func TestLogoutEmptiesTheTokenSecretAndEndsTheSession(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	tokens := f.activate(f.provider.OAuth2())
	f.Expect(f.run("logout", f.name).succeeds()).To(Equal(f.name + " logged out: LoginRequired\n"))
	f.Expect(f.published()).To(BeEmpty())
	f.Eventually(func() bool { return f.provider.Alive(tokens.Refresh) }).Should(BeFalse())
	f.run("token", f.name).failsWith("no access token", "LoggedOut")
	f.run("refresh", f.name).failsWith("LoggedOut")
}

func TestRefreshLogsInAgainAfterALogout(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Expect(cluster.Put(ctx, stack.NewSecret(f.namespace, f.name+"-user", "username", fake.Username, "password", fake.Password))).To(Succeed())
	f.apply(f.provider.Supabase(), func(spec *v1alpha1.AuthSessionSpec) {
		spec.Login = &v1alpha1.Login{Password: &v1alpha1.LoginSecret{SecretName: v1alpha1.ObjectName(f.name + "-user")}}
	})
	f.Eventually(f.phase).Should(Equal(v1alpha1.PhaseActive))
	f.run("logout", f.name).succeeds()
	f.run("refresh", f.name).succeeds()
	f.Expect(f.provider.Valid(f.published())).To(BeTrue())
}

func TestSuspendedSessionTakesNoRequestUntilItIsResumed(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.activate(f.provider.OAuth2())
	for range 2 {
		f.run("suspend", f.name).succeeds()
		f.Expect(f.phase()).To(Equal(v1alpha1.PhaseSuspended))
	}
	for _, verb := range []string{"refresh", "logout", "import"} {
		f.run(verb, f.name).failsWith("is suspended", "kubectl authsession resume "+f.name)
	}
	f.Expect(f.session().Annotations).To(BeEmpty())
	f.run("resume", f.name).succeeds()
	f.Expect(f.phase()).To(Equal(v1alpha1.PhaseActive))
}

func TestRequestsFailWhenNoOperatorAnswers(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.provider.OAuth2())
	for _, verb := range []string{"refresh", "logout", "suspend", "resume"} {
		f.run(verb, f.name, "--timeout", "500ms").failsWith("no operator has answered", "The request stands")
	}

	waiting := f.run("suspend", f.name)
	f.Eventually(f.session).Should(HaveField("Spec.Suspend", true))
	f.Expect(cluster.Delete(ctx, f.session())).To(Succeed())
	waiting.failsWith("deleted meanwhile")
}
