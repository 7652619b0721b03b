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

func TestTheLaterOfAnImportAndALogoutWinsWhenBothWaitForTheOperator(t *testing.T) {
	t.Parallel()
	for how, start := range map[string]func(*fixture, string){
		"with the plugin": func(f *fixture, token string) {
			f.pipe(token, "import", f.name, "--timeout", "1ms").failsWith("no operator has taken the tokens")
		},
		"from a Secret": func(f *fixture, token string) {
			f.putSecret("-seed", "refresh_token", token)
		},
	} {
		for order, logoutIsLater := range map[string]bool{"and then a logout": true, "after a logout": false} {
			t.Run(how+", "+order, func(t *testing.T) {
				t.Parallel()
				f := newFixture(t).withoutOperator()
				f.Expect(cluster.Create(ctx, stack.NewSession(f.namespace, f.name, f.provider.OAuth2()))).To(Succeed())
				tokens := f.provider.Login()
				if logoutIsLater {
					start(f, tokens.Refresh)
				}
				logout := f.run("logout", f.name, "--timeout", patience.String())
				f.Eventually(f.session).Should(HaveField("Annotations", HaveKey(v1alpha1.LogoutRequestedAnnotation)))
				if !logoutIsLater {
					start(f, tokens.Refresh)
				}
				f.startOperator()

				if logoutIsLater {
					f.Expect(logout.succeeds()).To(Equal(f.name + " logged out: LoginRequired\n"))
					f.Expect(f.provider.Counts()).To(And(HaveField("Calls", 0), HaveField("Revoked", 1)))
					return
				}
				logout.failsWith("a later login or import has started it again")
				f.Eventually(f.phase).Should(Equal(v1alpha1.PhaseActive))
				f.Expect(f.provider.Valid(f.published())).To(BeTrue())
			})
		}
	}
}

func TestALoginIsTakenAlthoughTheProviderGivesTheSameRefreshTokenAgain(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	spec := f.provider.JSON()
	spec.JSON.LogoutURL = ""
	f.apply(spec)
	same := f.provider.Login().Refresh
	for _, access := range []string{"first", "second"} {
		f.provider.Script(fake.Answer(http.StatusOK, map[string]any{"accessToken": access, "refreshToken": same, "expiresIn": 3600}))
		f.passwordLogin(fake.Password).succeeds()
		f.Expect(f.published()).To(Equal(access))
		f.run("logout", f.name).succeeds()
	}
}

func TestLogoutOfAPendingSessionWarnsOfARevocationThatFailsLate(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.provider.Always(func(x fake.Exchange) fake.Reply {
		if x.URL.Path == "/revoke" {
			time.Sleep(5 * time.Second)
		}
		return oauthError("invalid_client")(x)
	})
	f.apply(f.provider.OAuth2())
	f.pipe(f.provider.Login().Refresh, "import", f.name).failsWith("cannot use them yet", "invalid_client")
	f.Expect(f.phase()).To(Equal(v1alpha1.PhasePending))
	logout := f.run("logout", f.name)
	logout.succeeds()
	f.Expect(logout.stderr.String()).To(MatchRegexp("RevocationFailed: .*invalid_client"))
}

func TestAnImportThatAGatewayHasRefusedCanBeResent(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.activate(f.provider.OAuth2())
	offered := f.provider.Login()
	f.provider.Script(fake.Answer(http.StatusUnauthorized, "Jwt is expired"))
	f.pipe(offered.Refresh, "import", f.name).failsWith("ImportRejected")
	f.run("refresh", f.name, "--resend").succeeds()
	f.Expect(f.published()).To(Equal(f.provider.Latest(offered.Refresh).Access))
}
