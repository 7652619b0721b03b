package plugin

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	. "github.com/onsi/gomega"
	"sigs.k8s.io/yaml"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// applySample creates a session from a sample, with the fixture's provider in place of every host that it would call.
// The Secrets and ServiceAccounts that it names begin with the session's name.
func (f *fixture) applySample(sample string) {
	text, err := os.ReadFile(stack.Path("config", "samples", sample+".yaml"))
	f.Expect(err).NotTo(HaveOccurred())
	text = regexp.MustCompile(`(URL|issuer): https://[^/\s]+`).ReplaceAll(text, []byte("$1: "+f.provider.URL))
	text = regexp.MustCompile(`ame: `+sample).ReplaceAll(text, []byte("ame: "+f.name))
	session := &v1alpha1.AuthSession{}
	f.Expect(yaml.UnmarshalStrict(text, session)).To(Succeed())
	session.Namespace, session.Spec.Provider.AllowHTTP, session.Spec.Provider.Timeout = f.namespace, true, "20s"
	f.Expect(cluster.Create(ctx, session)).To(Succeed())
}

// answerWith has every call get the body, a format string that takes a new access token and a new refresh token.
func (f *fixture) answerWith(body string) {
	f.provider.Always(func(fake.Exchange) fake.Reply { return f.newTokensIn(body) })
}

func (f *fixture) newTokensIn(body string) fake.Reply {
	tokens := f.provider.Login()
	return fake.Reply{Status: http.StatusOK, Body: fmt.Sprintf(body, tokens.Access, tokens.Refresh)}
}

func (f *fixture) expectActiveAndRefreshed() {
	f.Eventually(f.phase).Should(Equal(v1alpha1.PhaseActive), func() string { return fmt.Sprint(f.session().Status.Conditions) })
	before := f.published()
	f.run("refresh", f.name).succeeds()
	f.Expect(f.published()).NotTo(Equal(before))
	f.Expect(f.provider.Valid(f.published())).To(BeTrue())
}

// jwtPart returns the JSON of a JWT's header (0) or claims (1).
func jwtPart(token string, index int) string {
	decoded, _ := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[index])
	return string(decoded)
}

func TestABearerRefreshStopsSendingABodyThatIsRefused(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.provider.Always(func(x fake.Exchange) fake.Reply {
		if strings.HasSuffix(x.URL.Path, "refreshSession") && x.Body+x.Header.Get("Content-Type") != "" {
			return fake.Reply{Status: http.StatusBadRequest, Body: `{"error":"InvalidRequest","message":"A request body was provided when none was expected"}`}
		}
		return f.newTokensIn(`{"accessJwt":%q,"refreshJwt":%q}`)
	})
	f.putSecret("-login", "username", "bot.example", "password", fake.Password)
	f.applySample("bluesky")
	f.expectActiveAndRefreshed()
	f.expectActiveAndRefreshed()
	f.Expect(f.provider.Calls()).To(HaveExactElements(
		HaveField("Fields", HaveKeyWithValue("identifier", "bot.example")), HaveField("Body", "{}"), HaveField("Body", ""), HaveField("Body", "")))
}

func TestABackendGetsItsOwnContentType(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.answerWith(`{"AuthenticationResult":{"AccessToken":%q,"RefreshToken":%q,"ExpiresIn":3600}}`)
	f.putSecret("-seed", "refresh_token", f.provider.Login().Refresh)
	f.applySample("cognito")
	f.expectActiveAndRefreshed()
	f.Expect(f.provider.Calls()).To(HaveEach(And(
		HaveField("Header", HaveKeyWithValue("Content-Type", ConsistOf("application/x-amz-json-1.1"))), HaveField("Fields", HaveKey("RefreshToken")))))
}

func TestABackendWithNoRefreshIsLoggedInToForEachToken(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.putSecret("-login", "username", fake.Username, "password", fake.Password)
	f.apply(f.provider.JSON(), func(spec *v1alpha1.AuthSessionSpec) {
		spec.Provider.JSON.RefreshURL = ""
		spec.Login = &v1alpha1.Login{Password: &v1alpha1.LoginSecret{SecretName: v1alpha1.ObjectName(f.name + "-login")}}
	})
	f.expectActiveAndRefreshed()
	f.Expect(f.provider.Calls()).To(And(HaveLen(2), HaveEach(HaveField("URL.Path", "/api/login"))))
}

func TestARefreshGoesToItsOwnURL(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	provider := f.provider.OAuth2()
	provider.OAuth2.RefreshURL = v1alpha1.URL(f.provider.URL + "/refresh")
	f.answerWith(`{"access_token":%q,"refresh_token":%q,"expires_in":3600}`)
	f.apply(provider, func(spec *v1alpha1.AuthSessionSpec) {
		spec.Provider.OAuth2.AuthorizationURL = v1alpha1.URL(f.provider.URL + "/authorize")
	})
	f.logInByPaste()
	f.expectActiveAndRefreshed()
	f.Expect(f.provider.Calls()).To(HaveExactElements(HaveField("URL.Path", "/token"), HaveField("URL.Path", "/refresh")))
}

func TestAServiceAccountsTokenIsTheGrantsAssertion(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.answerWith(`{"access_token":%[1]q,"expires_in":3600}`)
	f.Expect(cluster.AllowTokens(ctx, f.namespace, f.name)).To(Succeed())
	f.applySample("anthropic")
	f.expectActiveAndRefreshed()
	call := f.provider.Calls()[0]
	f.Expect(call.Body).To(ContainSubstring(`"grant_type":"urn:ietf:params:oauth:grant-type:jwt-bearer"`))
	f.Expect(jwtPart(call.Fields["assertion"], 1)).To(And(
		ContainSubstring(`"sub":"system:serviceaccount:`+f.namespace+":"+f.name+`"`), ContainSubstring(`"aud":["https://api.anthropic.com"]`)))
}

func TestAClientAssertionHasTheAudienceAndTypeThatItsProviderWants(t *testing.T) {
	t.Parallel()
	f, key := newFixture(t), fake.NewECKey().PEM
	f.answerWith(`{"access_token":%[1]q,"expires_in":3600}`)
	lastAssertion := func(part int) string {
		calls := f.provider.Calls()
		return jwtPart(calls[len(calls)-1].Fields["client_assertion"], part)
	}
	f.putSecret("-key", "private_key", key)
	f.applySample("okta")
	f.expectActiveAndRefreshed()
	f.Expect(lastAssertion(1)).To(ContainSubstring(`"aud":"` + f.provider.URL + `/token"`))

	f.putSecret("-zitadel", "private_key", fmt.Sprintf(`{"type":"application","appId":"1","key":%q}`, key))
	f.patch(`{"spec":{"provider":{"oidc":{"privateKeyRef":{"name":"` + f.name + `-zitadel"},"clientAssertion":{"type":"client-authentication+jwt"}}}}}`)
	f.expectActiveAndRefreshed()
	f.Expect(lastAssertion(0)).To(ContainSubstring(`"typ":"client-authentication+jwt"`))
	f.Expect(lastAssertion(1)).To(ContainSubstring(`"aud":"` + f.provider.URL + `"`))
}

func TestAPastedKeyIsReadOrRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	key := strings.TrimSpace(fake.NewECKey().PEM)
	withKey := func(text string) *fixture {
		f := newFixture(t)
		f.answerWith(`{"access_token":%[1]q,"expires_in":3600}`)
		f.putSecret("-key", "private_key", text)
		f.applySample("okta")
		return f
	}
	for _, text := range []string{strings.ReplaceAll(key, "\n", " "), "'" + key + "'", fmt.Sprintf("```json\n{\"private_key\":%q}\n```", key)} {
		withKey(text).expectActiveAndRefreshed()
	}
	f := withKey("-----BEGIN PUBLIC KEY-----\nYQ==\n-----END PUBLIC KEY-----")
	f.Eventually(func() any { return f.session().Status.Conditions }).Should(ContainElement(HaveField("Message", ContainSubstring("a public key"))))
	f.Expect(f.provider.Calls()).To(BeEmpty())
}

func TestADeviceLoginDropsAClientIDThatIsRefusedBesideBasic(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.putSecret("-client", "client_secret", "client-"+fake.Marker)
	f.apply(f.interactive(), func(spec *v1alpha1.AuthSessionSpec) {
		spec.Provider.OAuth2.ClientSecretRef = &v1alpha1.SecretKeyRef{Name: v1alpha1.ObjectName(f.name + "-client")}
	})
	f.provider.Always(func(x fake.Exchange) fake.Reply {
		switch {
		case x.Fields["client_id"] != "" || x.Header.Get("Authorization") == "":
			return fake.Reply{Status: http.StatusUnauthorized, Body: `{"error":"invalid_request"}`}
		case x.URL.Path == "/device":
			return f.deviceCode(600)(x)
		default:
			return f.newTokensIn(`{"access_token":%q,"refresh_token":%q,"expires_in":3600}`)
		}
	})
	f.run("login", f.name, "--device").succeeds()
	f.expectActiveAndRefreshed()
}
