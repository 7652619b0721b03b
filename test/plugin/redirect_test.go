package plugin

import (
	"encoding/json"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// discovering returns the spec of an issuer with a path, whose discovery document has these extra fields.
// A field's value may be a function of the issuer.
func (f *fixture) discovering(extra map[string]any) v1alpha1.Provider {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		issuer := "http://" + r.Host + "/realm"
		document := map[string]any{"issuer": issuer, "authorization_endpoint": issuer + "/authorize", "token_endpoint": f.provider.URL + "/token"}
		maps.Copy(document, extra)
		for name, value := range document {
			if of, isFunction := value.(func(string) string); isFunction {
				document[name] = of(issuer)
			}
		}
		_ = json.NewEncoder(w).Encode(document)
	}))
	f.t.Cleanup(server.Close)
	spec := f.provider.OIDC()
	spec.OIDC.Issuer, spec.OIDC.TrustedOrigins = v1alpha1.URL(server.URL+"/realm"), []v1alpha1.URL{v1alpha1.URL(f.provider.URL)}
	return spec
}

// visit brings the provider's answer to the plugin as a browser would, and follows no further redirect.
func (f *fixture) visit(request url.Values, answer string) (header http.Header, page string) {
	browser := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, request.Get("redirect_uri")+"?state="+request.Get("state")+"&"+answer, nil)
	f.Expect(err).NotTo(HaveOccurred())
	response, err := browser.Do(get)
	f.Expect(err).NotTo(HaveOccurred())
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	f.Expect(err).NotTo(HaveOccurred())
	return response.Header, string(body)
}

// grantNext has the provider answer the next call with a new session.
func (f *fixture) grantNext(extra map[string]any) fake.Tokens {
	tokens := f.provider.Login()
	f.provider.Script(fake.Answer(http.StatusOK, replyOf(tokens, extra)))
	return tokens
}

func TestRedirectURLIsSentAsWrittenAndPrinted(t *testing.T) {
	t.Parallel()
	for _, form := range [][2]string{{"localhost", "/"}, {"localhost", ""}, {"127.0.0.1", "/oauth/{done}"}} {
		t.Run(form[0]+form[1], func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			f.apply(f.interactive())
			_, port, _ := net.SplitHostPort(stack.FreeAddress())
			address := "http://" + form[0] + ":" + port + form[1]
			login, request := f.startBrowserLogin("--redirect-url", address)
			f.Expect(request.Get("redirect_uri")).To(Equal(address))
			// The plugin prints this after the URL, for which startBrowserLogin has waited.
			f.Eventually(login.stderr.String, "10s").Should(ContainSubstring("must allow the redirect URL " + address + " "))
			f.run("login", f.name, "--no-browser", "--redirect-url", address).failsWith("free that port")
			f.Expect(stack.HTTPStatus(ctx, "http://127.0.0.1:"+port+"/other?code=a&state="+request.Get("state"))).To(Equal(http.StatusNotFound))

			f.grantNext(nil)
			f.visit(request, "code=code")
			login.succeeds()
			f.Expect(f.provider.Calls()[0].Fields).To(HaveKeyWithValue("redirect_uri", address))
		})
	}
}

func TestRedirectURLMustBeOnLoopback(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.interactive())
	for address, phrase := range map[string]string{
		"http://app.invalid:8000/":           "loopback",
		"http://localhost.app.invalid:8000/": "loopback",
		"http://:8000/":                      "loopback",
		"https://localhost:8000/":            "http://",
		"localhost:8000":                     "http://",
		"http://user@localhost:8000/":        "no user name",
		"http://localhost:8000/#done":        "fragment",
		"http://localhost:0/":                "1 to 65535",
		"http://localhost:70000/":            "1 to 65535",
	} {
		f.run("login", f.name, "--no-browser", "--redirect-url", address).failsWith("--redirect-url", phrase)
	}
	f.run("login", f.name, "--redirect-url", "http://localhost:8000/", "--port", "8000").failsWith("leave out --port")
	f.run("login", f.name, "--redirect-url", "http://localhost:8000/", "--device").failsWith("needs no redirect")
}

func TestLastPageSaysHowTheLoginEndedAndForWhichSession(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.interactive())
	namesTheSession := And(ContainSubstring(">"+f.name+"<"), ContainSubstring(">"+f.namespace+"<"))

	login, request := f.startBrowserLogin()
	_, page := f.visit(url.Values{"redirect_uri": request["redirect_uri"], "state": {"foreign"}}, "code=code")
	f.Expect(page).To(And(ContainSubstring("not the current login"), Not(ContainSubstring(f.name))))
	header, page := f.visit(request, "error=invalid_scope&error_description="+url.QueryEscape("<b>No</b> `such` scope"))
	f.Expect(page).To(And(ContainSubstring("did not complete"), namesTheSession, ContainSubstring("&lt;b&gt;No&lt;/b&gt; `such` scope")))
	f.Expect(header.Get("Content-Security-Policy")).To(HavePrefix("default-src 'none'"))
	login.failsWith("invalid_scope", "spec.provider.oauth2.scopes")

	// The provider approves, and then refuses the code.
	login, request = f.startBrowserLogin()
	_, page = f.visit(request, "code=unknown-"+fake.Marker)
	f.Expect(page).To(And(ContainSubstring("did not complete"), ContainSubstring("invalid_grant"), Not(ContainSubstring(fake.Marker))))
	login.failsWith("invalid_grant")

	login, request = f.startBrowserLogin()
	tokens := f.grantNext(nil)
	_, page = f.visit(request, "code=code-"+fake.Marker)
	f.Expect(f.published()).To(Equal(tokens.Access))
	f.Expect(page).To(And(ContainSubstring("You are logged in"), namesTheSession, Not(ContainSubstring(fake.Marker))))
	login.succeeds()
}

func TestLastPageClaimsNoSuccessWhileNoOperatorAnswers(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.interactive())
	login, request := f.startBrowserLogin("--timeout", patience.String())
	f.grantNext(nil)
	_, page := f.visit(request, "code=code")
	f.Expect(page).To(And(ContainSubstring("has not finished yet"), ContainSubstring(f.name)))
	f.Expect(login.exited).NotTo(BeClosed())
}

func TestRedirectFromAnotherIssuerIsNotRedeemed(t *testing.T) {
	t.Parallel()
	announces := map[string]any{"authorization_response_iss_parameter_supported": true}
	for name, c := range map[string]struct {
		document map[string]any
		oauth2   bool
		// In iss, ISSUER stands for the spec's issuer, and ORIGIN for the token endpoint's origin.
		iss, refused string
	}{
		"the issuer":                 {document: announces, iss: "ISSUER"},
		"with a trailing slash":      {document: announces, iss: "ISSUER/"},
		"none, and none announced":   {},
		"a tenant for a placeholder": {document: map[string]any{"issuer": func(issuer string) string { return issuer + "/{tenantid}/v2.0" }}, iss: "ISSUER/1234/v2.0"},
		"none, although announced":   {document: announces, refused: "does not say who sent it"},
		"another realm":              {iss: "ISSUER/other", refused: "another issuer"},
		"another host":               {iss: "https://other.invalid", refused: "another issuer"},
		"one that discovery claims":  {document: map[string]any{"issuer": "https://other.invalid"}, iss: "https://other.invalid", refused: "another issuer"},
		"oauth2, its own origin":     {oauth2: true, iss: "ORIGIN/any"},
		"oauth2, another host":       {oauth2: true, iss: "https://other.invalid", refused: "spec.provider.oauth2.authorizationURL"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			spec, answer := f.discovering(c.document), url.Values{"code": {"code"}}
			if c.iss != "" {
				answer.Set("iss", strings.NewReplacer("ISSUER", string(spec.OIDC.Issuer), "ORIGIN", f.provider.URL).Replace(c.iss))
			}
			if c.oauth2 {
				spec = f.interactive()
			}
			f.apply(spec)
			login, request := f.startBrowserLogin()
			f.grantNext(nil)
			f.visit(request, answer.Encode())
			if c.refused == "" {
				login.succeeds()
				return
			}
			login.failsWith(c.refused)
			f.Expect(f.provider.Calls()).To(BeEmpty())
		})
	}
}

func TestLoginAsksForOfflineAccessAsTheProviderSupportsIt(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		supported, scopes []string
		scope, accessType string
	}{
		"no list":                 {scope: "openid offline_access"},
		"listed":                  {supported: []string{"openid", "offline_access"}, scope: "openid offline_access"},
		"not listed":              {supported: []string{"openid", "email"}, scope: "openid", accessType: "offline"},
		"not listed, own scopes":  {supported: []string{"openid", "email"}, scopes: []string{"email"}, scope: "email", accessType: "offline"},
		"not listed, but in spec": {supported: []string{"openid"}, scopes: []string{"offline_access"}, scope: "offline_access"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t).withoutOperator()
			spec := f.discovering(map[string]any{"scopes_supported": c.supported})
			spec.OIDC.Scopes = c.scopes
			f.apply(spec)
			_, request := f.startBrowserLogin()
			f.Expect(request.Get("scope")).To(Equal(c.scope))
			f.Expect(request.Get("access_type")).To(Equal(c.accessType))
			f.Expect(request).NotTo(HaveKey("prompt"))
		})
	}
}

func TestConsentIsAskedForOnlyIfNoRefreshTokenComesWithoutIt(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.discovering(map[string]any{"scopes_supported": []string{"openid"}}))
	login, first := f.startBrowserLogin()
	f.grantNext(map[string]any{"refresh_token": nil})
	header, _ := f.visit(first, "code=first")
	next, err := url.Parse(header.Get("Location"))
	f.Expect(err).NotTo(HaveOccurred())
	second := next.Query()
	f.Expect(second).To(And(HaveKeyWithValue("prompt", []string{"consent"}), HaveKeyWithValue("access_type", []string{"offline"})))
	f.Expect(second.Get("code_challenge")).NotTo(Equal(first.Get("code_challenge")))
	f.Expect(redirect(first, "code=again")).To(Equal(http.StatusBadRequest))

	tokens := f.grantNext(nil)
	f.visit(second, "code=second")
	login.succeeds()
	f.Expect(f.published()).To(Equal(tokens.Access))
	f.run("refresh", f.name).succeeds()
}

func TestPromptInTheSpecIsNeverOverridden(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	spec := f.discovering(nil)
	spec.OIDC.Params = map[string]v1alpha1.Text{"prompt": "select_account"}
	f.apply(spec)
	login, request := f.startBrowserLogin()
	f.Expect(request.Get("prompt")).To(Equal("select_account"))
	f.grantNext(map[string]any{"refresh_token": nil})
	f.visit(request, "code=code")
	login.succeeds()
	f.Expect(login.stderr.String()).To(ContainSubstring("NoRefreshToken"))
}
