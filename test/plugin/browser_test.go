package plugin

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// startBrowserLogin returns the login, and the parameters of the URL that it printed.
func (f *fixture) startBrowserLogin(args ...string) (*command, url.Values) {
	login := f.run(append([]string{"login", f.name, "--no-browser"}, args...)...)
	page, err := url.Parse(login.printedURL())
	f.Expect(err).NotTo(HaveOccurred())
	return login, page.Query()
}

func redirect(request url.Values, answer string) int {
	return stack.HTTPStatus(ctx, request.Get("redirect_uri")+"?state="+request.Get("state")+"&"+answer)
}

func TestBrowserLoginAtHydra(t *testing.T) {
	t.Parallel()
	for name, secret := range map[string]string{"public": "", "confidential": "client+secret " + fake.Marker} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			// Hydra's in-memory store fails requests that overlap, so each test has its own and takes turns.
			hydra, err := stack.StartHydra(ctx, time.Hour)
			f.Expect(err).NotTo(HaveOccurred())
			t.Cleanup(hydra.Kill)
			f.Expect(hydra.AddClient(ctx, name, secret, nil)).To(Succeed())
			spec := hydra.Provider(name)
			if secret != "" {
				f.putSecret("-client", "client_secret", secret)
				spec.OIDC.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: v1alpha1.ObjectName(f.name + "-client")}
			}
			f.apply(spec)

			// The second login meets a working session.
			for revision := range int64(2) {
				login := f.run("login", f.name, "--no-browser")
				callback, err := hydra.Approve(ctx, login.printedURL(), name)
				f.Expect(err).NotTo(HaveOccurred())
				f.Expect(callback.Query()).To(HaveKey("code"), hydra.Log.String)
				f.Expect(stack.HTTPStatus(ctx, callback.String())).To(Equal(http.StatusOK))
				output := login.succeeds() + login.stderr.String()
				f.Expect(output).To(ContainSubstring(f.name + " logged in: Active"))
				f.Expect(output).NotTo(Or(ContainSubstring(f.published()), ContainSubstring(callback.Query().Get("code"))))
				f.Expect(f.session().Status.Revision).To(Equal(revision + 1))
				f.Expect(hydra.Active(ctx, f.published())).To(BeTrue())
				f.Expect(f.handover()).To(BeNil())
			}

			f.run("refresh", f.name).succeeds()
			token := f.run("token", f.name).succeeds()
			f.Expect(hydra.Active(ctx, token)).To(BeTrue())
			f.run("logout", f.name).succeeds()
			f.Eventually(func() string { return f.run("status", f.name).succeeds() }).Should(ContainSubstring(v1alpha1.EventRevoked))
			f.Expect(hydra.Active(ctx, token)).To(BeFalse())
		})
	}
}

func TestBrowserLoginUsesTheSpecAndIgnoresAForeignRedirect(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	spec := f.interactive()
	spec.OAuth2.Scopes, spec.OAuth2.Params = []string{"read", "write"}, map[string]v1alpha1.Text{"audience": "api"}
	spec.Headers = []v1alpha1.Header{{Name: "X-Tenant", Value: new(v1alpha1.Text("shop"))}}
	f.apply(spec)
	address := stack.FreeAddress()
	_, port, _ := net.SplitHostPort(address)
	login, request := f.startBrowserLogin("--port", port)
	for name, value := range map[string]string{
		"redirect_uri": "http://" + address + "/callback", "scope": "read write", "audience": "api", "tenant": "shop", "code_challenge_method": "S256",
	} {
		f.Expect(request.Get(name)).To(Equal(value))
	}
	f.run("login", f.name, "--no-browser", "--port", port).failsWith("choose another --port")
	f.Expect(stack.HTTPStatus(ctx, request.Get("redirect_uri")+"?state=foreign&code=foreign")).To(Equal(http.StatusBadRequest))

	f.provider.Script(fake.Answer(http.StatusOK, replyOf(f.provider.Login(), nil)))
	f.Expect(redirect(request, "code=code-"+fake.Marker)).To(Equal(http.StatusOK))
	login.succeeds()
	calls := f.provider.Calls()
	f.Expect(calls).To(HaveLen(1))
	f.Expect(calls[0].Fields).To(HaveKeyWithValue("code", "code-"+fake.Marker))
	f.Expect(calls[0].Header.Get("X-Tenant")).To(Equal("shop"))
}

func TestBrowserLoginThatIsRefusedOrInterruptedHandsNothingOver(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.interactive())
	login, request := f.startBrowserLogin()
	redirect(request, "error=invalid_scope&error_description="+fake.Marker)
	login.failsWith("invalid_scope", "check the client's scopes")

	login, request = f.startBrowserLogin()
	redirect(request, "code=unknown-"+fake.Marker)
	login.failsWith("invalid_grant", "log in again")

	login, _ = f.startBrowserLogin()
	f.Expect(login.process.Process.Signal(os.Interrupt)).To(Succeed())
	login.failsWith("interrupted")
	f.Expect(f.handover()).To(BeNil())
}

func TestLoginOutlastsASuspensionThatBeginsMeanwhile(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.interactive())
	login, request := f.startBrowserLogin()
	f.run("suspend", f.name).succeeds()
	tokens := f.provider.Login()
	f.provider.Script(fake.Answer(http.StatusOK, replyOf(tokens, nil)))
	redirect(request, "code=code")
	login.failsWith("suspended meanwhile", "resume")
	f.run("resume", f.name).succeeds()
	f.Expect(f.published()).To(Equal(tokens.Access))
}

func TestLoginIsNotHandedToAProviderThatTheSpecNamesMeanwhile(t *testing.T) {
	t.Parallel()
	f, other := newFixture(t).withoutOperator(), fake.New(fake.Options{})
	t.Cleanup(other.Close)
	f.apply(f.interactive())
	login, request := f.startBrowserLogin()
	before, moved := f.session(), f.session()
	moved.Spec.Provider = other.OAuth2()
	f.Expect(cluster.Patch(ctx, moved, client.MergeFrom(before))).To(Succeed())
	f.provider.Script(fake.Answer(http.StatusOK, replyOf(f.provider.Login(), nil)))
	redirect(request, "code=code")
	login.failsWith("the spec now names " + other.URL)
	f.Expect(f.handover()).To(BeNil())
}

func TestLoginRefusesADiscoveredTokenEndpointOnAnotherOriginBeforeItStarts(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(map[string]string{"authorization_endpoint": "http://" + r.Host + "/authorize", "token_endpoint": f.provider.URL + "/token"})
	}))
	t.Cleanup(issuer.Close)
	spec := f.provider.OIDC()
	spec.OIDC.Issuer = v1alpha1.URL(issuer.URL)
	f.apply(spec)
	f.run("login", f.name, "--no-browser").failsWith("could not start", "trustedOrigins")
}
