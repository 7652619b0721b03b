package plugin

import (
	"net/http"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	"golang.org/x/oauth2"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

func (f *fixture) passwordLogin(password string) *command {
	return f.pipe(password+"\n", "login", f.name, "--username", fake.Username, "--password-stdin")
}

// interactive returns the spec of a provider with both grants. The tests script its answers.
func (f *fixture) interactive() v1alpha1.Provider {
	spec := f.provider.OAuth2()
	spec.OAuth2.AuthorizationURL = v1alpha1.URL(f.provider.URL + "/authorize?tenant=shop")
	spec.OAuth2.DeviceAuthorizationURL = v1alpha1.URL(f.provider.URL + "/device")
	return spec
}

func (f *fixture) deviceCode(life int) fake.Fault {
	return fake.Answer(http.StatusOK, map[string]any{
		"device_code": "device-" + fake.Marker, "user_code": "WDJB-MJHT", "verification_uri": f.provider.URL + "/activate",
		"interval": "1", "expires_in": life,
	})
}

func oauthError(code string) fake.Fault {
	return fake.Answer(http.StatusBadRequest, map[string]any{"error": code, "error_description": fake.Marker})
}

func TestPasswordLoginStartsASessionThatTheOperatorCanRefresh(t *testing.T) {
	t.Parallel()
	for name, spec := range map[string]func(*fake.Provider) v1alpha1.Provider{"supabase": (*fake.Provider).Supabase, "json": (*fake.Provider).JSON} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			f.apply(spec(f.provider))
			f.passwordLogin("wrong " + fake.Marker).failsWith("check the user name and password")
			f.passwordLogin(fake.Password).succeeds()
			f.Expect(f.provider.Counts().Issued).To(Equal(1), "the login's own access token is published")
			f.Expect(f.session().Status.ExpiresAt.Time).To(BeTemporally("~", f.provider.Calls()[1].At.Add(time.Hour), time.Minute))
			f.run("refresh", f.name).succeeds()
			f.Expect(f.provider.Valid(f.published())).To(BeTrue())
		})
	}
}

func TestLoginWithNoRefreshTokenWarns(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.Supabase())
	f.provider.Script(fake.Edit(func(fields map[string]any) { delete(fields, "refresh_token") }))
	login := f.passwordLogin(fake.Password)
	login.succeeds()
	f.Expect(login.stderr.String()).To(ContainSubstring("NoRefreshToken"))
	f.run("refresh", f.name).failsWith("NoRefreshToken")
}

func TestLoginKeepsTheRefreshTokenOfAnUnusableReply(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.Supabase())
	f.provider.Script(fake.Edit(func(fields map[string]any) { delete(fields, "access_token") }))
	f.passwordLogin(fake.Password).succeeds()
	f.Expect(f.provider.Valid(f.published())).To(BeTrue())
}

func TestLoginThatCouldNotBeHandedOverNeverStarts(t *testing.T) {
	t.Parallel()
	for phrase, obstruct := range map[string]func(*fixture){
		"is suspended":  func(f *fixture) { f.run("suspend", f.name).succeeds() },
		"cannot create": func(f *fixture) { f.restrictTo(onSessions("get"), onSecrets("get")) },
		"cannot get":    func(f *fixture) { f.restrictTo(onSessions("get"), onSecrets("create")) },
		"is someone else's": func(f *fixture) {
			f.putSecret("-authsession-login")
		},
	} {
		t.Run(phrase, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			f.apply(f.provider.Supabase())
			obstruct(f)
			f.passwordLogin(fake.Password).failsWith(phrase)
			f.Expect(f.provider.Calls()).To(BeEmpty())
		})
	}
}

func TestLoginNamesWhatTheFlagsOrTheSpecLack(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.provider.Supabase())
	f.run("login", f.name).failsWith("no terminal", "--password-stdin")
	f.run("login", f.name, "--password-stdin").failsWith("add --username")
	f.run("login", f.name, "--device").failsWith("leave out --device")
	f.passwordLogin("").failsWith("is empty")

	f.name = uniqueName()
	f.apply(f.provider.OAuth2())
	f.run("login", f.name, "--no-browser").failsWith("set authorizationURL")
	f.run("login", f.name, "--device").failsWith("set deviceAuthorizationURL")
	f.run("login", f.name, "--port", "70000").failsWith("1 to 65535")
	f.passwordLogin(fake.Password).failsWith("in a browser")

	f.name = uniqueName()
	f.apply(f.interactive(), func(spec *v1alpha1.AuthSessionSpec) {
		spec.Provider.OAuth2.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: "absent"}
	})
	f.run("login", f.name, "--no-browser").failsWith("The Secret absent, named by spec.provider.oauth2.clientSecretRef, does not exist")
	f.Expect(f.provider.Calls()).To(BeEmpty())
}

func TestDeviceLoginPollsThroughAnOutageAndSlowsDown(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.interactive())
	tokens := f.provider.Login()
	f.provider.Script(f.deviceCode(600), oauthError("authorization_pending"), fake.Answer(http.StatusServiceUnavailable, nil),
		oauthError("slow_down"), fake.Answer(http.StatusOK, replyOf(tokens, nil)))
	login := f.run("login", f.name, "--device")
	login.succeeds()
	f.Expect(login.stderr.String()).To(And(ContainSubstring("WDJB-MJHT"), ContainSubstring(f.provider.URL+"/activate")))
	f.Expect(f.published()).To(Equal(tokens.Access))
	calls := f.provider.Calls()
	f.Expect(calls[4].Fields).To(HaveKeyWithValue("device_code", "device-"+fake.Marker))
	f.Expect(calls[4].At.Sub(calls[3].At)).To(BeNumerically(">=", 6*time.Second))
}

func TestDeviceLoginEndsWhenItIsRefusedOrExpires(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.interactive())
	f.provider.Script(breakConnection)
	f.run("login", f.name, "--device").failsWith("could not start", "this machine can reach it")
	f.provider.Script(oauthError("unauthorized_client"))
	f.run("login", f.name, "--device").failsWith("unauthorized_client", "may use the device grant")
	f.provider.Script(fake.Answer(http.StatusOK, map[string]any{"device_code": "a", "user_code": "\x1b[2J", "verification_uri": f.provider.URL}))
	f.run("login", f.name, "--device").failsWith("no usable")
	f.provider.Script(f.deviceCode(600), oauthError("access_denied"))
	f.run("login", f.name, "--device").failsWith("access_denied", "approve the request")
	f.provider.Script(f.deviceCode(1))
	f.provider.Always(oauthError("authorization_pending"))
	f.run("login", f.name, "--device").failsWith("before it expired")
	f.Expect(f.handover()).To(BeNil())
}

func TestDeviceLoginUsesPKCE(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.interactive())
	f.provider.Script(f.deviceCode(600))
	f.grantNext(nil)
	f.run("login", f.name, "--device").succeeds()
	calls := f.provider.Calls()
	f.Expect(calls[0].Fields).To(And(
		HaveKeyWithValue("code_challenge_method", "S256"),
		HaveKeyWithValue("code_challenge", oauth2.S256ChallengeFromVerifier(calls[1].Fields["code_verifier"])),
	))
}

func TestDeviceLoginKnowsOtherWordingsAndIsNotMisledByAHeader(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	spec := f.interactive()
	// The value counts as a credential, and is part of authorization_pending.
	spec.Headers = []v1alpha1.Header{{Name: "Accept-Language", Value: new(v1alpha1.Text("en"))}}
	f.apply(spec)
	f.provider.Script(f.deviceCode(600), oauthError("authorization_pending"),
		fake.Answer(http.StatusBadRequest, map[string]any{"status": 400, "message": "authorization_pending"}), oauthError("authorization_declined"))
	f.run("login", f.name, "--device").failsWith("approve the request")
	f.Expect(f.provider.Calls()).To(HaveLen(4))
}

func TestLoginWithAWrongClientSecretNamesTheFields(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.Expect(cluster.Put(ctx, stack.NewSecret(f.namespace, "client", "client_secret", "wrong-"+fake.Marker))).To(Succeed())
	spec := f.interactive()
	spec.OAuth2.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: "client"}
	f.apply(spec)
	login, request := f.startBrowserLogin()
	redirect(request, "code=code")
	login.failsWith("invalid_client", "spec.provider.oauth2.clientSecretRef", "Secret client", "client_secret", "spec.provider.oauth2.clientAuth")
}

func (f *fixture) asGitHubApp(spec *v1alpha1.AuthSessionSpec) {
	spec.Provider.OAuth2 = nil
	spec.Provider.GitHubApp = &v1alpha1.GitHubAppProvider{
		AppID: "12345", Owner: "acme", PrivateKeyRef: v1alpha1.SecretKeyRef{Name: "key"}, APIURL: v1alpha1.URL(f.provider.URL),
	}
}

func TestLoginPointsToRefreshWhereNoPersonIsNeeded(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.provider.OAuth2(), f.asGitHubApp)
	f.run("login", f.name).failsWith("needs no login", "kubectl authsession refresh "+f.name)
	f.pipe("token", "import", f.name).failsWith("needs no login")

	f.name = uniqueName()
	f.apply(f.provider.OAuth2(), func(spec *v1alpha1.AuthSessionSpec) {
		spec.Login = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
	})
	f.run("login", f.name).failsWith("log in without you", "kubectl authsession refresh "+f.name)
}

func TestLoginAuthenticatesTheClientWithItsServiceAccount(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.Expect(cluster.Kubectl(ctx, "", "create", "serviceaccount", f.name, "-n", f.namespace)).Error().NotTo(HaveOccurred())
	spec := f.interactive()
	spec.OAuth2.ServiceAccountRef = &v1alpha1.ServiceAccountRef{Name: v1alpha1.ObjectName(f.name), Audience: "sso"}
	f.apply(spec)
	f.provider.Script(f.deviceCode(600))
	f.grantNext(nil)
	f.run("login", f.name, "--device").succeeds()
	f.Expect(f.provider.Calls()[1].Fields).To(HaveKeyWithValue("client_assertion", HavePrefix("eyJ")))
}
