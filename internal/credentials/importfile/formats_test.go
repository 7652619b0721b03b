package importfile_test

import (
	"encoding/base64"
	"net/url"
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/credentials/importfile"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

const (
	session    = `{"access_token":"a","refresh_token":"r","expires_at":1893596645}`
	savedState = `{"version":2,"revision":7,"current":{"accessToken":"a","refreshToken":"s3cr3t"}}`
	pretty     = "{\n  \"access_token\": \"a\",\n  \"refresh_token\": \"r\",\n  \"expires_at\": 1893596645\n}"
)

var (
	inBase64  = base64.StdEncoding.EncodeToString([]byte(session))
	inCookie  = "base64-" + base64.RawURLEncoding.EncodeToString([]byte(session))
	inPercent = url.QueryEscape(session)
)

// wholeSessions each hold the access token a, the refresh token r, and the expiry.
var wholeSessions = map[string]string{
	"curl, its reply and a prompt":     "$ curl -b 'refresh_token=spent' https://app.test/refresh\n" + session + "\n$ ",
	"curl between long prompts":        "me@box:~$ curl https://app.test -d refresh_token=spent\n" + session + "\nme@box:~$ ",
	"curl -i in zsh":                   "HTTP/2 200\n\n" + session + "%\n$ ",
	"a fragment with a suffix":         "https://app.test/#access_token=a&expires_at=1893596645&refresh_token=r#_=_",
	"rclone authorize":                 "Paste the following into your remote machine --->\n" + session + "\n<---End paste",
	"pprint in a console":              ">>> pprint(token)\n{'access_token': 'a',\n 'expires_at': 1893596645,\n 'refresh_token': 'r',\n 'scope': 'a b '\n          'c'}\n>>> ",
	"curl -v with a meter":             "< HTTP/2 200\n<\n100   123  100   123    0     0    100      0  0:00:01  0:00:01  0:00:01   100\n" + session,
	"cookie":                           "sb-ref-auth-token=" + inCookie,
	"cookie with padding":              "sb-ref-auth-token=" + url.QueryEscape("base64-"+inBase64),
	"cookie named like a token":        "refresh_token=" + inPercent,
	"cookie header":                    `Cookie: theme=dark; g_state={"i_l":0}; csrf_token=c; sb-ref-auth-token=` + inCookie + "; _ga=GA1.2",
	"cookie header's value":            "PHPSESSID=1;auth=" + inPercent,
	"chunked cookie":                   "sb-auth-token.1=" + inCookie[30:] + "; a=b; sb-auth-token.0=" + inCookie[:30],
	"chunks on their own lines":        "sb-auth-token.0=" + inCookie[:30] + "\nsb-auth-token.1=" + inCookie[30:],
	"chunks cut inside escapes":        "s.0=" + inPercent[:5] + "; s.1=" + inPercent[5:],
	"Set-Cookie":                       "set-cookie: sb-auth-token=" + inCookie + "; Path=/; SameSite=Lax",
	"Express JSON cookie":              "auth=j%3A" + inPercent,
	"Python cookie":                    `auth=` + strings.ReplaceAll(strconv.Quote(session), ",", `\054`),
	"cookie table":                     "theme\tdark\tapp.example\t/\nsb-auth-token\t" + inCookie + "\tapp.example\t/\tSession\t90",
	"local storage table":              "theme\tdark\nsb-auth-token\t" + session,
	"cookie export":                    `[{"name":"theme","value":"dark"},{"name":"sb-auth-token","value":"` + inCookie + `","expires":1993596645}]`,
	"request headers":                  "GET /home HTTP/1.1\nHost: app.example\nCookie: sb-auth-token=" + inCookie + "\nAccept: */*",
	"copied as cURL":                   "curl 'https://app.example/api' \\\n  -H 'accept: */*' \\\n  -b 'a=b; sb-auth-token=" + inCookie + "'",
	"cookie with another's":            "sb-auth-token=" + url.QueryEscape(session[:len(session)-1]+`,"provider_refresh_token":"g","user":{"user_metadata":{"refresh_token":"u"}}}`),
	"percent-encoded":                  inPercent,
	"percent-encoded twice":            url.QueryEscape(inPercent),
	"form-encoded with spaces":         url.QueryEscape(strings.NewReplacer(":", ": ", ",", ", ").Replace(session)),
	"base64":                           inBase64,
	"base64 in lines":                  inBase64[:76] + "\n" + inBase64[76:],
	"keyring":                          "go-keyring-base64:" + inBase64,
	"console string":                   "'" + session + "'",
	"escaped quotes":                   strings.ReplaceAll(session, `"`, `\"`),
	"local storage":                    `{"theme":"dark","oidc.user:https://sso.example:app":` + strconv.Quote(session) + `}`,
	"Python dict":                      `{'access_token': 'a', 'refresh_token': 'r', 'expires_at': 1893596645.5, 'scope': None}`,
	"JavaScript object":                "{\n  accessToken: 'a',\n  refreshToken: 'r',\n  expiresAt: 1893596645000,\n}",
	"JavaScript with no spaces":        "{accessToken: 'a',refreshToken:'r',expiresAt:1893596645000}",
	"TOML inline table with no spaces": `auth = {access_token="a",refresh_token="r",expires_at=1893596645}`,
	"JSON with comments":               "{\n // mine\n" + session[1:],
	"lines of JSON":                    `"access_token": "a",` + "\n" + `"refresh_token": "r", "expires_at": 1893596645,`,
	"redirect":                         "http://localhost:3000/#access_token=a&expires_at=1893596645&refresh_token=r&type=magiclink",
	"setting":                          "token = " + session,
	"rclone":                           "[s3]\ntype = s3\n\n[drive]\ntype = onedrive\ntoken = " + session + "\ndrive_id = b!x",
	"dotenv":                           "# shop\nGITHUB_TOKEN=other\nSHOP_ACCESS_TOKEN=a\nSHOP_REFRESH_TOKEN=r\nSHOP_EXPIRES_AT=1893596645",
	"dotenv with JSON":                 "SESSION='" + session + "'",
	"dotenv with escaped JSON":         "A=1\nSESSION=" + strconv.Quote(session),
	"dotenv with pretty JSON":          "A=1\nSESSION='" + pretty + "'\nB=2",
	"TOML":                             "oauth_token = \"a\"\nexpiration_time = \"2030-01-02T15:04:05.000Z\"\nrefresh_token = \"r\" # rotates\nscopes = [\n \"x\",\n]",
	"TOML table":                       "[tokens]\naccess = 'a'\nrefresh = 'r'\nexpires_at = 2030-01-02T15:04:05Z",
	"TOML inline table":                `auth = { access_token = "a", refresh_token = "r", expires_at = 1893596645 }`,
	"YAML":                             "hosts:\n  git.example:\n    token: a\n    oauth2_refresh_token: r\n    expiry: 2030-01-02T15:04:05Z\nrefresh: 30s",
	"YAML with JSON":                   "token: '" + session + "'",
	"PowerShell list":                  "access_token  : a\nrefresh_token : r\nexpires_at    : 1893596645",
	"tool's own envelope":              `{"toolOauth":{"accessToken":"a","refreshToken":"r","expiresAt":1893596645000}}`,
	"short names":                      `{"one":{"type":"oauth","refresh":"r","access":"a","expires":1893596645000},"two":{"type":"api","key":"k"}}`,
	"another token beside it":          `{"token":"pat","last_refresh":"2029-01-01T00:00:00Z","oauth":` + session + `}`,
	"under the user":                   `{"user":{"uid":"1","stsTokenManager":{"refreshToken":"r","accessToken":"a","expirationTime":1893596645000}}}`,
	"list of one":                      `[{"accessToken":"a","refreshToken":"r","expiresOn":"2030-01-02T15:04:05Z"}]`,
	"same token twice":                 `{"work":` + session + `,"default":` + session + `}`,
	"MSAL":                             `{"AccessToken":{"k1":{"credential_type":"AccessToken","secret":"a","expires_on":"1893596645"}},"RefreshToken":{"k2":{"credential_type":"RefreshToken","secret":"r"}}}`,
	"XML":                              `<?xml version="1.0"?><map><string name="access_token">a</string><string name="refresh_token">r</string><expires_at>1893596645</expires_at></map>`,
	"curl -i":                          "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 3\r\n\r\n" + pretty,
	"curl -i with HTTP/2":              "HTTP/2 200 \nset-cookie: refresh_token=signed; HttpOnly\n\n" + session,
	"curl -i with interim":             "HTTP/1.1 200 Connection established\r\n\r\nHTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nA: b\r\n\r\n" + session,
	"curl -i with a prompt":            "$ curl -i -d refresh_token=spent https://sso.example/token\nHTTP/2 200\n\n" + session + "%",
	"curl -i with a form":              "HTTP/1.1 200 OK\n\naccess_token=a&refresh_token=r&expires_at=1893596645",
	"curl -i with XML":                 "HTTP/1.1 200 OK\n\n<r><data><access_token>a</access_token><refresh_token>r</refresh_token><expires_at>1893596645</expires_at></data></r>",
	"curl -i with a header":            "HTTP/1.1 200 OK\nX-Refresh-Token: r\n\n" + `{"accessToken":"a","expiresAt":1893596645}`,
	"copied as cURL, with a header":    "curl 'https://app.example/api' -H 'cookie: a=b; sb-auth-token=" + inCookie + "'",
	"curl -i with a cookie":            "HTTP/1.1 200 OK\nSet-Cookie: refresh_token=r; HttpOnly\n\n" + `{"accessToken":"a","expiresAt":1893596645}`,
	"curl -v":                          "* Connected\n> POST /token HTTP/2\n> Cookie: refresh_token=spent\n>\n} [9 bytes data]\n< HTTP/2 200\n< a: b\n<\n{ [60 bytes data]\n" + session + "* Connection #0 left intact",
	"curl -v with the body last":       "* using HTTP/2\n< HTTP/2 200\n< a: b\n<\n* Connection #0 left intact\n" + pretty,
	"curl with a prompt":               "$ curl -d refresh_token=spent https://sso.example/token\n" + pretty,
}

// refreshOnly maps an input to the refresh token in it.
var refreshOnly = map[string]token.Value{
	"SHOP_REFRESH_TOKEN=r":                                                                            "r",
	"SHOP_REFRESH_TOKEN=a=b%2F|c;d=e&f+$GH#i==":                                                       "a=b%2F|c;d=e&f+$GH#i==",
	"A=1\nREFRESH_TOKEN=\"a$BC/d\" # mine\nREFRESH_TOKEN_TTL=7d":                                      "a$BC/d",
	"# REFRESH_TOKEN=old\nREFRESH_TOKEN=r\nOTHER_ACCESS_TOKEN=a":                                      "r",
	"REFRESH_TOKEN=r\nB_REFRESH_TOKEN=${X}":                                                           "r",
	"export SHOP_REFRESH_TOKEN='1//r'":                                                                "1//r",
	"export A=1 REFRESH_TOKEN=r B=2":                                                                  "r",
	`declare -x REFRESH_TOKEN="r"`:                                                                    "r",
	`$env:REFRESH_TOKEN = "r"`:                                                                        "r",
	`const refreshToken = "r";`:                                                                       "r",
	`oauth.refresh.token=r\=\=`:                                                                       "r==",
	"[default]\nrefresh_token = r ; mine\n[b]\naccess_token = a":                                      "r",
	"[[profiles]]\nname = \"a\"\nrefresh_token = \"r\\u0026\"":                                        "r&",
	"refresh_token: 0123e5":                                                                           "0123e5",
	"environment:\n  - name: REFRESH_TOKEN\n    value: r":                                             "r",
	"refresh_token=a+b%2Fc":                                                                           "a+b/c",
	"refreshToken=r; Path=/; HttpOnly":                                                                "r",
	"Cookie: __Host-refresh-token=\"r\"; token_count=3":                                               "r",
	"csrf_refresh_token=c; refresh_token_cookie=r":                                                    "r",
	"'a=b; refresh_token=r'":                                                                          "r",
	`refresh_token:"r"`:                                                                               "r",
	"export REFRESH_TOKEN=r # or REFRESH_TOKEN=old":                                                   "r",
	`export REFRESH_TOKEN="a\$b"`:                                                                     "a$b",
	"shared: &token r\nauth:\n  refresh_token: *token":                                                "r",
	`curl ^"https://app.example/api^" -b ^"a=b; refresh_token=12^%^7Cabc; c=d^"`:                      "12|abc",
	"theme\tdark\nrefresh_token\trt-0123\nuser_id\t7":                                                 "rt-0123",
	"https://app.example/#/callback?state=s&refresh_token=r":                                          "r",
	"<r><link>a?b=1&c=2</link><refresh_token>r</refresh_token></r>":                                   "r",
	"REFRESH_TOKEN=r\nOAUTH2_CLIENT_ID=\nREFRESH_TOKEN=r\nclientSecret=":                              "r",
	"HTTP/1.1 200 OK\n\n{\"refresh_token\":\"r\"}\n200":                                               "r",
	"refresh_token\t\trt-0123":                                                                        "rt-0123",
	"refresh_token\t=rt-0123":                                                                         "rt-0123",
	"oauth2.refreshToken=r\noauth2.clientSecret=":                                                     "r",
	"export REFRESH_TOKEN=r;":                                                                         "r",
	"[default]\nrefresh_token: r":                                                                     "r",
	"{“refresh_token”:\u00A0“r”}":                                                                     "r",
	`{"cookies":[{"name":"refresh_token","value":"r%2Fs","domain":"app.example"}]}`:                   "r/s",
	"# caf\xe9\nauth:\n\trefresh_token: r":                                                            "r",
	"```yaml\nrefresh_token: r\n```":                                                                  "r",
	"oauth.refresh.token=ab\\\n    cd\nclient.id=x":                                                   "abcd",
	"environment:\n  - A=1\n  - REFRESH_TOKEN=r":                                                      "r",
	"#!/bin/sh\nset -e\nif true; then\n  export REFRESH_TOKEN=r\nfi":                                  "r",
	"KEY=\"-----BEGIN\nREFRESH_TOKEN=inside\nEND-----\"\nREFRESH_TOKEN=r\nEMPTY=":                     "r",
	"state=x&refresh_token=r%":                                                                        "r",
	"oauth.refresh.token r-1":                                                                         "r-1",
	"DIR=C:\\shop\\\nREFRESH_TOKEN=r":                                                                 "r",
	"export REFRESH_TOKEN=r;export A=2":                                                               "r",
	`<?xml version="1.0" encoding="UTF-16"?><a><refresh_token>r</refresh_token></a>`:                  "r",
	`curl 'https://app.test' -b $'refresh_token=M.C5-Cx\u0021a*b$$'`:                                  "M.C5-Cx!a*b$$",
	`curl.exe ^"https://app.test^" ^` + "\n" + ` -H ^"Cookie: refresh_token=r^"`:                      "r",
	"# from the browser\ncurl https://app.test \\\n  -b refresh_token=r\n# curl -b refresh_token=old": "r",
	"REFRESH_TOKEN=r\n#OAuth2\nCLIENT_ID=c":                                                           "r",
	"$ curl -v -d @- https://app.test <<EOF\n{\"refresh_token\":\"spent\"}\nEOF\n< HTTP/2 200\n< set-cookie: refresh_token=r\n<": "r",
	"REFRESH_TOKEN=r\n#https://dev-12345.example.com/oauth2/aus9Xy/v1/token":                                                     "r",
	"REFRESH_TOKEN=r # see https://app.test/?a=1&b=2":                                                                            "r",
	`curl ^"https://app.test^" -b ^"refresh_token=r^" &` + "\n" + `curl ^"https://app.test/b^"`:                                  "r",
	`set "REFRESH_TOKEN=a&b"`:                                       "a&b",
	"@echo off\nSET \"A=1\"\nSET \"REFRESH_TOKEN=r\"":               "r",
	`export REFRESH_TOKEN=12\|abc`:                                  "12|abc",
	"app://done?state=s&refresh_token=v^1.1#i^1#t^Ul4x":             "v^1.1#i^1#t^Ul4x",
	`<properties><entry key="refresh_token">r</entry></properties>`: "r",
	`{"msal.token.keys.c":"{\"refreshToken\":[\"u-refreshtoken-c\"]}","u-refreshtoken-c":"{\"credentialType\":\"RefreshToken\",\"secret\":\"r\"}"}`: "r",
	"sessionid=1; refresh=r": "r",
	"Set-Cookie: refresh_token=; Max-Age=0\nSet-Cookie: refresh_token=r":                                                                                       "r",
	"Cookie: refresh_token=spent\nSet-Cookie: refresh_token=r":                                                                                                 "r",
	"HTTP/1.1 302 Found\nSet-Cookie: refresh_token=r\n\nHTTP/1.1 200 OK\n\n<html></html>":                                                                      "r",
	`{"RefreshToken":{"uid-login.example-refreshtoken-app--":{"secret":"r"}}}`:                                                                                 "r",
	`{"AccessToken":{"x":{"secret":"a"},"y":{"secret":"b"}},"RefreshToken":{"z":{"secret":"r"}}}`:                                                              "r",
	`{"uid-refreshtoken-app":"{\"credentialType\":\"RefreshToken\",\"secret\":\"r\"}"}`:                                                                        "r",
	`{"type":"authorized_user","client_secret":"s","refresh_token":"r"}`:                                                                                       "r",
	`{"refresh_token":"` + inBase64 + `"}`:                                                                                                                     token.Value(inBase64),
	"kind: Config\nusers:\n- name: ci\n  user: {token: a}\n- name: me\n  user:\n    auth-provider:\n      name: oidc\n      config:\n        refresh-token: r": "r",
}

// readEverywhere requires the plugin and each key of a Secret to read the text alike.
func readEverywhere(g Gomega, text string, paths extract.Paths) (refresh.Import, *refresh.Problem) {
	found, problem := importfile.Session([]byte(text), paths)
	for _, key := range []string{v1alpha1.RefreshTokenKey, v1alpha1.SessionKey, "credentials"} {
		inSecret, secretProblem := importfile.Import(map[string][]byte{key: []byte(text)}, paths)
		g.Expect(inSecret).To(Equal(found), "%q under %s", text, key)
		g.Expect(secretProblem == nil).To(Equal(problem == nil), "%q under %s", text, key)
	}
	return found, problem
}

func TestWhatPeopleCopyGivesItsSession(t *testing.T) {
	want := refresh.Import{Tokens: refresh.Tokens{Access: "a", Refresh: "r"}, ExpiresAt: expiry}
	for name, text := range wholeSessions {
		t.Run(name, func(t *testing.T) {
			windows := strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\n", "\r\n")
			for _, form := range append(encodings(text), []byte(windows)) {
				found, problem := readEverywhere(NewWithT(t), string(form), extract.Paths{})
				if found.Tokens != want.Tokens || !found.ExpiresAt.Equal(expiry) {
					t.Fatalf("%q: got %q, %q, %s, %v", form, string(found.Access), string(found.Refresh), found.ExpiresAt, problem)
				}
			}
		})
	}
}

func TestWhatPeopleCopyGivesItsRefreshTokenAndNobodyElsesAccessToken(t *testing.T) {
	for text, want := range refreshOnly {
		if found, problem := readEverywhere(NewWithT(t), text, extract.Paths{}); found.Tokens != (refresh.Tokens{Refresh: want}) {
			t.Errorf("%q: got %q and %q, %v", text, string(found.Access), string(found.Refresh), problem)
		}
	}
}

func TestSession_ReadsAPlusInAFormAsASpaceExceptInAToken(t *testing.T) {
	found, _ := importfile.Session([]byte("access_token=a&refresh_token=r+1&scope=read+write"), extract.Paths{})
	NewWithT(t).Expect([]any{found.Refresh, found.Scope}).To(Equal([]any{token.Value("r+1"), "read write"}))
}

func TestSession_KeepsAPlusInATokenThatTheSpecNames(t *testing.T) {
	found, _ := importfile.Session([]byte("access_token=a&rt=r+1"), extract.Paths{ReplyFields: v1alpha1.ReplyFields{RefreshToken: "rt"}})
	NewWithT(t).Expect(found.Refresh).To(Equal(token.Value("r+1")))
}

func TestSession_TakesTheAccessTokenFromTheBodyAndNotFromTheRefreshCookie(t *testing.T) {
	found, _ := importfile.Session([]byte("HTTP/2 200\nset-cookie: jwt=r; Path=/\n\n"+`{"accessToken":"a"}`), extract.Paths{RefreshCookie: "jwt"})
	NewWithT(t).Expect(found.Tokens).To(Equal(refresh.Tokens{Access: "a", Refresh: "r"}))
}

func TestSession_RefusesAClientsOwnLoginBesideTheEntryForTheServer(t *testing.T) {
	const file = `{"own":{"accessToken":"a","refreshToken":"r"},"mcpOAuth":{"n":{"serverUrl":"https://mcp.test/mcp","accessToken":"b"}}}`
	_, problem := importfile.Session([]byte(file), extract.Paths{ProviderKind: "mcp", ProviderURL: "https://mcp.test/mcp"})
	NewWithT(t).Expect(problem).To(HaveField("Message", ContainSubstring("its refresh token is in another")))
}

func TestSession_ComparesServersOnlyIfBothAreNamedByURL(t *testing.T) {
	const file = `{"own":{"accessToken":"a","refreshToken":"r"},"mcpOAuth":{"n":{"serverUrl":"local","accessToken":"b"}}}`
	NewWithT(t).Expect(importfile.Session([]byte(file), extract.Paths{})).To(HaveField("Refresh", token.Value("r")))
}

func TestImport_RefusesATokenUnderAMisspeltKeyBesideAnotherToken(t *testing.T) {
	g := NewWithT(t)
	for _, pairs := range [][]string{
		{"REFRESH_TOKEN", "mine", "GOOGLE_CREDENTIALS", session},
		{"refresh-token.txt", "mine", "login.json", session},
		{"SHOP_REFRESH_TOKEN", "mine", "access_token", "a"},
	} {
		_, problem := importOf(pairs...)
		g.Expect(problem).To(HaveField("Message", ContainSubstring("Rename the key")), pairs[0])
	}
	found, _ := importOf("REFRESH_TOKEN", "r", "refresh_token.json", session)
	g.Expect(found.Refresh).To(Equal(token.Value("r")))
}

func TestACookieInItsShortFormIsRead(t *testing.T) {
	found, _ := readEverywhere(NewWithT(t), "sb-auth-token="+url.QueryEscape(`["a","r",null,null,null]`), extract.Paths{})
	NewWithT(t).Expect(found.Tokens).To(Equal(refresh.Tokens{Access: "a", Refresh: "r"}))
}

func TestTheCookieThatTheSpecNamesIsKeptAsItIs(t *testing.T) {
	g := NewWithT(t)
	for _, text := range []string{
		"sid=s%3Ar.sig", "Cookie: sid=s%3Ar.sig\nX-Refresh-Token: other",
		"Cookie: refresh_token=other; sid=s%3Ar.sig", "HTTP/2 200\nset-cookie: sid=s%3Ar.sig\n\n" + `{"refresh_token":"other"}`,
	} {
		g.Expect(readEverywhere(g, text, extract.Paths{RefreshCookie: "sid"})).To(HaveField("Refresh", token.Value("s%3Ar.sig")), text)
	}
}

func TestTheCookieThatTheSpecNamesIsCheckedUnlessItShowsWhereItEnds(t *testing.T) {
	g, paths := NewWithT(t), extract.Paths{RefreshCookie: "sid"}
	for _, value := range []token.Value{`"a b"`, `{"id":1}`} {
		g.Expect(readEverywhere(g, "Cookie: sid="+string(value), paths)).To(HaveField("Refresh", value))
	}
	for _, text := range []string{"Cookie: sid=rt-0123 password=hunter2", "sid=rt-0123%", "Cookie: sid=eyJhbGci…"} {
		_, problem := readEverywhere(g, text, paths)
		g.Expect(problem).To(HaveOccurred(), text)
	}
}

func TestTheEndOfARefreshTokenIsKept(t *testing.T) {
	g := NewWithT(t)
	for _, text := range []string{
		`{"refresh_token":"r","refresh_token_expires_at":1893596645,"refresh_expires_in":60}`,
		`{"refresh":{"token":"r","expires":"2030-01-02T15:04:05Z"}}`,
		"Set-Cookie: shop_refresh_token=r; Expires=Wed, 02 Jan 2030 15:04:05 GMT",
		"# Netscape HTTP Cookie File\n#HttpOnly_app.example\tFALSE\t/\tTRUE\t1893596645\trefresh_token\tr",
	} {
		g.Expect(readEverywhere(g, text, extract.Paths{})).To(Equal(refresh.Import{Tokens: refresh.Tokens{Refresh: "r"}, RefreshExpiresAt: expiry}), text)
	}
}

func TestPathsLeadIntoAReplyWhereverItWasSaved(t *testing.T) {
	const body = `{"auth":{"key":"a","again":"r-long-enough"},"instance_url":"https://org.example"}`
	g, paths := NewWithT(t), extract.Paths{
		ReplyFields: v1alpha1.ReplyFields{AccessToken: "auth.key", RefreshToken: "auth.again"},
		Extra:       map[string]v1alpha1.FieldPath{"url": "instance_url", "leak": "auth.again", "absent": "x"},
	}
	for _, text := range []string{body, "HTTP/2 200\n\n" + body, "[org]\ntoken = " + body} {
		g.Expect(readEverywhere(g, text, paths)).To(Equal(refresh.Import{
			Tokens: refresh.Tokens{Access: "a", Refresh: "r-long-enough"}, Extra: map[string]token.Value{"url": "https://org.example"},
		}), text)
	}
}

func TestTheTokenOfAStandardReplyWinsOverOthersInIt(t *testing.T) {
	for _, text := range []string{
		`{"access_token":"a","refresh_token":"r","authed_user":{"access_token":"b","refresh_token":"s"}}`,
		`{"data":{"session":{"access_token":"a","refresh_token":"r","provider_refresh_token":"s"}}}`,
		`{"token":"a","refresh_token":"r","refresh":"soon"}`,
		`{"jwt":"b","data":{"access_token":"a","refresh_token":"r"}}`,
	} {
		g := NewWithT(t)
		g.Expect(readEverywhere(g, text, extract.Paths{})).To(HaveField("Tokens", refresh.Tokens{Access: "a", Refresh: "r"}), text)
	}
}

func TestAnAccessTokenKeyIsNotJoinedByAStrayFile(t *testing.T) {
	NewWithT(t).Expect(importOf("access_token", "b", "backup.json", session)).To(HaveField("Tokens", refresh.Tokens{Access: "b"}))
}

func TestAHandedOverTokenIsNotSearchedAgain(t *testing.T) {
	data := map[string][]byte{"refresh_token": []byte(inBase64)}
	NewWithT(t).Expect(importfile.Handover(data, extract.Paths{})).To(HaveField("Tokens", refresh.Tokens{Refresh: token.Value(inBase64)}))
}

// refusals maps an input to a part of its message. Every token in them has s3cr3t in it.
var refusals = map[string]string{
	"$ curl https://app.test -d @- <<EOF\n" + `{"accessToken":"a","refreshToken":"s3cr3t"}` + "\nEOF":                "may be spent",
	"$ curl https://app.test/login\n" + `{"access_token":"a","refresh_token":"s3cr3t1"}` + "\n$ ./renew\ns3cr3t2\n$": "may be spent",
	"set-cookie: jid=s3cr3t\nrest; Path=/":                                             "in the next line",
	"$ curl -b refresh_token=s3cr3t1 https://app.test\n" + `{"refresh_token":"s3cr3t2`: "may be spent",
	"curl https://app.test -d '\n" + `{"refresh_token":"s3cr3t"}` + "\n'":              "no refresh token was found",
	"REFRESH_TOKEN=v^1.1#s3cr3t#I\n^3#f^0#t^Ul4x":                                      "in the next line",
	"REFRESH_TOKEN=v^1.1#s3cr3t\n#f^0#t^Ul4xMF8yOjg3QUE":                               "in the next line",
	"REFRESH_TOKEN=v1:s3cr3t\nd4:E5f6g7H8i9J0k1L2m3N4":                                 "in the next line",
	"REFRESH_TOKEN=vault:secret/s3cr3t#token":                                          "a secret store",
	"REFRESH_TOKEN=/run/secrets/s3cr3t":                                                "a secret store",
	"REFRESH_TOKEN=#{s3cr3t}#":                                                         "placeholder",
	"REFRESH_TOKEN=s3cr3t_***":                                                         "masked",
	"REFRESH_TOKEN=s3cr3tbash-5.2$":                                                    "prompt",
	"A_REFRESH_TOKEN=s3cr3t1\nREFRESH_TOKEN=s3cr3t2":                                   "at A_REFRESH_TOKEN, REFRESH_TOKEN.",
	"OLD_REFRESH_TOKEN=s3cr3t1\nNEW_REFRESH_TOKEN=s3cr3t2":                             "at NEW_REFRESH_TOKEN, OLD_REFRESH_TOKEN.",
	"a: b\nrefresh_token: s3cr3t\nc: d: e":                                             "syntax error near line 3",
	"refresh_token: s3cr3t\xe9":                                                        "one line of UTF-8 text",
	"REFRESH_TOKEN=s3cr3t1\nREFRESH_TOKEN=s3cr3t2":                                     "at REFRESH_TOKEN, REFRESH_TOKEN.",
	"[home]\ntoken = {\"refresh_token\":\"s3cr3t1\"}\n[work]\nrefresh_token=s3cr3t2":   "at home.token.refresh_token, work.refresh_token.",
	"refresh_token: s3cr3t1\nwork:\n  refresh_token: s3cr3t2":                          "at refresh_token, work.refresh_token.",
	"Cookie: refresh_token=s3cr3t1; refresh_token=s3cr3t2":                             "different refresh tokens",
	`{"bot":{"refreshToken":"s3cr3t1"},"user":{"refreshToken":"s3cr3t2"}}`:             "at bot.refreshToken, user.refreshToken.",
	`{"RefreshToken":{"ann":{"secret":"s3cr3t1"},"bob":{"secret":"s3cr3t2"}}}`:         "at RefreshToken.ann.secret, RefreshToken.bob.secret.",
	`{"data":{"session":{"refresh_token":"s3cr3t1"}},"tokens":{"refresh":"s3cr3t2"}}`:  "at data.session.refresh_token, tokens.refresh.",
	`[{"refreshToken":"s3cr3t1"},{"refreshToken":"s3cr3t2"}]`:                          "at 0.refreshToken, 1.refreshToken.",
	`{"refresh_token":"s3cr3t1"}` + "\n" + `{"refresh_token":"s3cr3t2"}`:               "different refresh tokens",
	`{"s3cr3t1":{"refresh_token":"s3cr3t1"},"b":{"refresh_token":"s3cr3t2"}}`:          "*.refresh_token",
	"machine git.example.com login bot password s3cr3t":                                "has a space",
	"bot@example.com,s3cr3t,rt-0123":                                                   "like a row of a table",
	"bot;s3cr3t;rt-0123":                                                               "like a row of a table",
	"bot@example.com:s3cr3t":                                                           "an email address",
	"force://PlatformCLI::s3cr3t@org.example":                                          "a URL",
	"client_secret=s3cr3t":                                                             "looks like a setting",
	"refresh_token:s3cr3t":                                                             "looks like a setting",
	"REFRESH_TOKEN=r;PASSWORD=s3cr3t":                                                  "runs on into another setting",
	"export REFRESH_TOKEN=$s3cr3t":                                                     "a variable",
	"s3cr3t****89":                                                                     "masked",
	"./s3cr3t.txt":                                                                     "the name of a file",
	"refresh_token==":                                                                  "the name of one",
	"Bearer s3cr3t":                                                                    "has a space",
	"s3cr3t%":                                                                          "zsh",
	"REFRESH_TOKEN=s3cr3t,":                                                            "ends in a comma",
	"refresh.token=ENC(s3cr3t)":                                                        "still encrypted",
	"REFRESH_TOKEN=---":                                                                "no letter or digit",
	"<r><refresh_token>s3cr3t</refresh_token>":                                         "cut short",
	"HTTP/2 200\n\nyour refresh token is s3cr3t":                                       "cut short",
	"eyJs3cr3t...Qssw5c":                                                               "shortened",
	"REFRESH_TOKEN=rt-0123PASSWORD=s3cr3t":                                             "runs on into another setting",
	"REFRESH_TOKEN=rt-0123DB_PASS=s3cr3t":                                              "runs on into another setting",
	"REFRESH_TOKEN=rt-0123;AUTH0_KEY=s3cr3t":                                           "runs on into another setting",
	"Set-Cookie: refresh_token=s3cr3t\n456789; Path=/; HttpOnly":                       "go on in the next line",
	"Cookie: refresh_token=s3cr3t\n456789; theme=dark":                                 "go on in the next line",
	"refresh_token=s3cr3t\n456789&expires_in=3600":                                     "go on in the next line",
	"REFRESH_TOKEN=s3cr3t\nef-gH_iJ3k=":                                                "go on in the next line",
	"HTTP/1.1 200 OK\nSet-Cookie: refresh_token=s3cr3t\n456789\n\n{}":                  "go on in the next line",
	"<r><refresh_token>s3cr3t1</refresh_token></r>\n<r><refresh_token>s3cr3t2</refresh_token></r>": "different refresh tokens",
	"<r><refresh_token>s3cr3t1</refresh_token></r>\n<r><refresh_token>s3cr3t2":                     "cut short",
	"access_token=a&refresh_token=s3cr3tme@laptop:~$":                                              "a shell's prompt",
	"s3cr3troot@host:/srv#":                                                       "a shell's prompt",
	"REFRESH_TOKEN=op://Private/s3cr3t/refresh_token":                             "a secret store",
	"refresh.token={cipher}s3cr3t":                                                "still encrypted",
	"refresh_token\toauth2_client_id\ns3cr3t1\ts3cr3t2":                           "no refresh token was found",
	"rt_s3cr3t...9xQ":                                                             "shortened",
	"s3cr3t...":                                                                   "shortened",
	"refresh_token\taccess_token\ns3cr3t1\ts3cr3t2":                               "no refresh token was found",
	"refresh_token\tuser\tpassword\tnote\ns3cr3t1\tbot\ts3cr3t2\tx":               "no refresh token was found",
	"{\"access_token\":\"s3cr3t\nmore\",\"refresh_token\":\"r\"}":                 "access token or ID token that has a space or a line break",
	"{\"refresh_token\":\"s3cr3t\nmore\"}":                                        "refresh token that has a space or a line break",
	"REFRESH_TOKEN=s3cr3t\nmore\nA=1":                                             "go on in the next line",
	"Cookie: a=b; refresh_token=s3cr3t\nmore":                                     "go on in the next line",
	"access_token=a&refresh_token=s3cr3t%2":                                       "broken % escape",
	"refresh_token: ENC[AES256_GCM,data:s3cr3t,type:str]\nsops: {version: 3.9.0}": "encrypted by SOPS",
	`{"refresh_token":"ENC[AES256_GCM,data:s3cr3t,type:str]"}`:                    "encrypted by SOPS",
	"refresh_token: !secret s3cr3t":                                               "holds no refresh_token",
	"jwt:\n  refresh-token:\n    secret: s3cr3t\n    expiration: 86400000":        "no refresh token was found",
	"[refresh_token]\nsecret = s3cr3t":                                            "no refresh token was found",
	"OLD_REFRESH_TOKEN=s3cr3t":                                                    "holds no refresh_token",
	"s\x003\x00c\x00r\x00":                                                        "UTF-16 with no byte-order mark",
	savedState:                                                                    "saved state",
	base64.StdEncoding.EncodeToString([]byte(savedState)):                         "saved state",
	"kind: Secret\ndata:\n  state.json: " + base64.StdEncoding.EncodeToString([]byte(savedState)):                               "Kubernetes Secret",
	`{"kind":"List","items":[{"kind":"Secret","data":{"refresh_token":"s3cr3t=="}}]}`:                                           "Kubernetes Secret",
	`{"refresh_token":"s3cr3t1"}` + "\n" + `{"refresh_token":"s3cr3t2`:                                                          "cut short",
	`1 {"refresh_token":"s3cr3t1"}` + "\n" + `2 {"refresh_token":"s3cr3t2"}`:                                                    "no refresh token was found",
	`{"access_token":"a","refresh_token":"s3cr3t1","later":[{"access_token":"b","refresh_token":"s3cr3t2"}]}`:                   "at later.0.refresh_token, refresh_token.",
	"[default]\nrefresh_token=s3cr3t1\n[profile work]\nrefresh_token=s3cr3t2":                                                   "different refresh tokens",
	`{"refresh_token":"s3cr3t1","a":` + strings.Repeat("[", 30) + `{"refresh_token":"s3cr3t2"}` + strings.Repeat("]", 30) + "}": "nested too deeply",
	"Cookie: theme=dark; sid=s3cr3t":                                          "holds no refresh_token",
	"access_token=s3cr3t; theme=dark":                                         "holds no refresh_token",
	"SHOP_ACCESS_TOKEN=s3cr3t":                                                "holds no refresh_token",
	"REFRESH_TOKEN_SECRET=s3cr3t":                                             "holds no refresh_token",
	"SHOP_REFRESH_TOKEN=":                                                     "holds no refresh_token",
	"export REFRESH_TOKEN=$(cat s3cr3t)":                                      "a placeholder or a variable",
	"token = s3cr3t":                                                          "holds no refresh_token",
	"curl -d refresh_token=s3cr3t https://sso.example/token":                  "holds no refresh_token",
	"<html>s3cr3t</html>":                                                     "holds no refresh_token",
	url.QueryEscape(`{"error":"s3cr3t"}`):                                     "holds no refresh_token",
	"refresh_token : s3cr3t\n                wrapped":                         "a space or a line break",
	"HTTP/2 400\n\n" + `{"error":"invalid_grant","refresh_token":"s3cr3t"}`:   "failed with HTTP 400",
	"HTTP/2 200\n\n" + `{"access_token":"a","refresh_token":"s3cr3t`:          "cut short",
	`token = {"refresh_token":"s3cr3t`:                                        "cut short",
	"sb-auth-token.0=" + inCookie[:50]:                                        "every numbered part",
	"sb-auth-token.0=" + inCookie[:30] + "; sb-auth-token.2=" + inCookie[60:]: "every numbered part",
	"sb-auth-token.1=" + inCookie[30:]:                                        "every numbered part",
	inPercent[:53]:                                                            "cut short",
}

func TestWhatCannotBeReadIsRefusedWithItsPlacesAndNoValue(t *testing.T) {
	for text, message := range refusals {
		found, problem := readEverywhere(NewWithT(t), text, extract.Paths{})
		if found.Fingerprint() != "" || !strings.Contains(problem.Message, message) || strings.Contains(problem.Message, "s3cr3t") {
			t.Errorf("%q: got %q, %v", text, string(found.Refresh), problem)
		}
	}
}

func TestInputOverALimitIsRefused(t *testing.T) {
	for text, message := range map[string]string{
		strings.Repeat("a=b\n", 10_002) + "refresh_token=r":    "over 10000 lines",
		`{"x":"` + strings.Repeat("x", extract.MaxSize) + `"}`: "over 1024 KiB",
		"REFRESH_TOKEN=" + strings.Repeat("r", 1<<16+1):        "over 64 KiB",
		strings.Repeat(`{"a":`, 20_000):                        "cut short",
		"a: &a [x, x]\nb: &b [*a, *a, *b]\nc: [*b, *b]\nd: *a": "no refresh token was found",
	} {
		_, problem := importfile.Session([]byte(text), extract.Paths{})
		NewWithT(t).Expect(problem).To(MatchError(ContainSubstring(message)), "%.40q", text)
	}
}

func TestSession_RefusesTheTokenOfAnotherServer(t *testing.T) {
	const mcpCache = `{"mcpOAuth":{"n":{"serverUrl":"https://mcp.example/mcp","refreshToken":"r"}}}`
	const kubeconfig = "auth-provider:\n  config:\n    idp-issuer-url: https://sso.example\n    refresh-token: r"
	const googleFile = `{"refresh_token":"r","token_uri":"https://oauth2.example/token"}`
	for _, c := range []struct {
		text, kind, url string
		refused         bool
	}{
		{mcpCache, "mcp", "https://MCP.example:443/mcp/", false},
		{mcpCache, "mcp", "https://other.example/mcp", true},
		{mcpCache, "oauth2", "https://other.example/token", true},
		{kubeconfig, "oidc", "https://sso.example", false},
		{kubeconfig, "oidc", "https://other.example", true},
		{googleFile, "oauth2", "https://other.example/token", true},
		{googleFile, "oidc", "https://accounts.example", false},
		{"SERVER_URL=http://localhost:3000\nREFRESH_TOKEN=r", "oidc", "https://sso.example", false},
	} {
		g := NewWithT(t)
		found, problem := readEverywhere(g, c.text, extract.Paths{ProviderKind: c.kind, ProviderURL: c.url})
		if c.refused {
			g.Expect(problem).To(MatchError(ContainSubstring("another server's token")), "%v", c)
		} else {
			g.Expect(found.Refresh).To(BeEquivalentTo("r"), "%v", c)
		}
	}
}

// An older plugin may have handed over a token that today's checks would refuse or unquote.
func TestHandover_TakesTheTokensAsTheyAre(t *testing.T) {
	for _, value := range []token.Value{"two words", "'quoted'", "a,b%", `{"iv":"a"}`} {
		g := NewWithT(t)
		g.Expect(importfile.Handover(map[string][]byte{"refresh_token": []byte(value)}, extract.Paths{})).
			To(HaveField("Tokens", refresh.Tokens{Refresh: value}))
		g.Expect(importfile.Handover(map[string][]byte{"access_token": []byte(value)}, extract.Paths{})).
			To(HaveField("Tokens", refresh.Tokens{Access: value}))
	}
}
