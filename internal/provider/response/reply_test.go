package response_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/provider/response"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

type recorded struct {
	Name, Body string
	Status     int
	Headers    map[string]string
	Expect     struct {
		Outcome    refresh.Outcome
		Access     token.Value `json:"access_token"`
		Refresh    token.Value `json:"refresh_token"`
		Lifetime   int         `json:"lifetime_seconds"`
		RetryAfter int         `json:"retry_after_seconds"`
	}
}

func recordedReplies(t testing.TB) (cases []recorded) {
	content, err := os.ReadFile("testdata/replies.json")
	g := NewWithT(t)
	g.Expect(err).NotTo(HaveOccurred())
	g.Expect(json.Unmarshal(content, &cases)).To(Succeed())
	g.Expect(cases).NotTo(BeEmpty())
	return cases
}

func read(status int, body string, edits ...func(*response.Response)) refresh.Result {
	reply := response.Response{Reply: extract.Reply{Status: status, Header: http.Header{}, ReceivedAt: now}, Body: []byte(body)}
	for _, edit := range edits {
		edit(&reply)
	}
	result, _ := response.Read(reply)
	return result
}

const sentToken = "rt-0123456789abcdef"

func refreshing(r *response.Response) { r.Sent, r.Credentials = sentToken, []string{sentToken} }

func withHeader(pairs ...string) func(*response.Response) {
	return func(r *response.Response) {
		for i := 0; i < len(pairs); i += 2 {
			r.Header.Add(pairs[i], pairs[i+1])
		}
	}
}

// readLine reads a status, a space and a body as the reply to a refresh.
func readLine(line string, edits ...func(*response.Response)) refresh.Result {
	status, _ := strconv.Atoi(line[:3])
	return read(status, line[4:], append([]func(*response.Response){refreshing}, edits...)...)
}

func TestRecordedRepliesHaveTheirOutcomes(t *testing.T) {
	for _, c := range recordedReplies(t) {
		t.Run(c.Name, func(t *testing.T) {
			result := read(c.Status, c.Body, refreshing, func(r *response.Response) {
				for name, value := range c.Headers {
					r.Header.Set(name, value)
				}
			})
			g := NewWithT(t)
			g.Expect(result.Outcome).To(Equal(c.Expect.Outcome))
			g.Expect(result.Tokens.Access).To(Equal(c.Expect.Access))
			g.Expect(result.Tokens.Refresh).To(Equal(c.Expect.Refresh))
			g.Expect(result.Lifetime).To(Equal(time.Duration(c.Expect.Lifetime) * time.Second))
			g.Expect(result.RetryAfter).To(Equal(time.Duration(c.Expect.RetryAfter) * time.Second))
		})
	}
}

func TestOtherRefusalsOfTheSameKinds(t *testing.T) {
	for outcome, replies := range map[refresh.Outcome][]string{
		refresh.Rejected: {
			`401 {"code":"AUTH_REFRESH_TOKEN_INVALID"}`, `401 {"code":"AUTH_REFRESH_TOKEN_EXPIRED"}`,
			`401 {"code":"AUTH_REFRESH_TOKEN_REUSED"}`, `401 {"code":"AUTH_SESSION_REVOKED"}`,
			`401 {"success":false,"error":{"code":"SESSION_EXPIRED","message":"Sign in."}}`,
			`200 {"success":false,"error":{"code":"SESSION_EXPIRED"}}`,
			`401 JWT Expired`, `401 {"message":"TOKEN EXPIRED"}`, `400 {"error":"Session expired"}`, `400 refresh_token_not_found`,
			`401 "Invalid refresh token"`, `403 {"statusCode":403,"error":"Forbidden","message":"Invalid Refresh Token"}`,
			`403 {"error":"invalid_grant","error_description":"Unknown or invalid refresh token."}`,
			`403 {"error":"unauthorized_client","error_description":"refresh_token is invalid"}`,
			`400 {"code":400,"error_code":"session_not_found","msg":"x"}`, `400 {"code":"session_expired"}`, `400 {"code":"user_banned"}`,
			`400 {"code":"validation_failed","message":"x"}`,
			`400 {"error":"invalid_request","error_description":"Refresh token expired."}`,
			`400 {"error":"invalid_request","error_description":"Value passed for the token was invalid."}`,
			`400 {"error":{"code":400,"message":"TOKEN_EXPIRED"}}`, `400 {"error":{"code":400,"message":"USER_DISABLED"}}`,
			`400 {"__type":"NotAuthorizedException","message":"Refresh Token has been revoked"}`,
			`200 {"ok":false,"error":"token_revoked"}`, `401 {"detail":"Token is blacklisted","code":"token_not_valid"}`,
			`400 {"error":"consent_required"}`, `400 {"errors":[{"errorType":"invalid_grant","message":"Refresh token invalid: x"}]}`,
			`400 {"error":"invalid_grant","error_description":"The client ID does not match the one of the initial issuance."}`,
			`400 {"error":"unsupported_token_type","error_description":"400 Bad Request: \"{\"error\":\"refresh_token_authentication_error\"}\""}`,
			`400 {"error":"invalid_client","error_description":"upstream said {'error': 'invalid_grant'}"}`,
			`400 {"error":"server_error","message":"{&quot;error&quot;:&quot;invalid_grant&quot;}"}`,
			`400 {"error":"invalid_request","error_description":"%7B%22error%22%3A%22invalid_grant%22%7D"}`,
			`400 {"error":"invalid_grant","error_description":"Sign in and try again."}`,
			`400 upstream failed: {"error":"invalid_grant"}`, `200 {"statusCode":400,"body":"{\"error\":\"invalid_grant\"}"}`,
			`200 {"status":503,"body":{},"error":"Invalid Params: invalid refresh_token"}`, `200 {"errcode":40030,"errmsg":"invalid refresh_token"}`,
			`200 {"data":null,"errors":[{"message":"Refresh token is expired"}]}`, `200 {"message":"Invalid refresh token","requestId":"abc"}`,
			`401 {"fault":{"faultstring":"Refresh Token expired"}}`, `422 {"errors":{"refresh_token":["is invalid"]}}`,
			`400 <OAuth><error>invalid_grant</error></OAuth>`, `401 {"error":"invalid_client","error_description":"refresh token invalid"}`,
			`400 {"error":"invalid_grant","error_description":"Session expired. Log in and try again later."}`,
			`400 {"error":"invalid_grant","error_description":"Concurrent refresh: token reuse detected"}`,
		},
		refresh.Misconfigured: {
			`403 {"code":"FORBIDDEN","message":"invalid refresh token origin"}`, `400 {"code":"VALIDATION_FAILED","message":"refreshToken is invalid"}`,
			`401 {"error":"invalid_client","error_description":"The client assertion JWT expired"}`,
			`400 {"error":"invalid_scope"}`, `400 {"error":"unsupported_grant_type"}`, `200 {"ok":false,"error":"bad_client_secret"}`,
			`400 {"error":"invalid_request","error_description":"Missing parameter: refresh_token"}`,
			`400 {"error":"invalid_request","error_description":"Invalid grant type for this token"}`,
			`400 {"error":"unauthorized_client","error_description":"The refresh token grant is not allowed"}`,
			`401 {"error":"access_denied","error_description":"Unauthorized"}`, `401 `, `403 <html>Your session expired</html>`,
			`404 {"message":"Route POST /oauth/token not found"}`, `302 `, `401 {"message":"API key expired"}`, `200 {"error":"wat"}`,
			`403 {"message":"invalid csrf token"}`, `401 {"message":"Invalid authentication credentials"}`,
			`400 {"error":"invalid_grant","error_description":"401: {\"error\":\"invalid_client\"}"}`,
			`400 {"error":"invalid_dpop_proof","error_description":"The DPoP proof JWT is invalid."}`,
			`400 {"error":"odd","request":{"message":"token expired"}}`, `200 {"ok":false,"errors":{"token":"missing"}}`,
		},
		refresh.Transient: {
			`503 `, `429 {"error":"invalid_grant"}`, `408 `, `200 {"ok":false,"error":"ratelimited"}`, `403 {"message":"API rate limit exceeded"}`,
			`409 {"code":"conflict","message":"Too many concurrent token refresh requests on the same session or refresh token"}`,
			`400 {"error":"temporarily_unavailable"}`, `400 {"error":"invalid_grant","error_description":"login rate exceeded"}`,
			`503 upstream connect error or disconnect/reset before headers. reset reason: connection failure`, `503 no healthy upstream`,
			`400 {"error":"invalid_grant","error_description":"token request is already being processed"}`,
			`401 {"error":"Refresh in progress, please retry"}`, `400 {"code":"REFRESH_TOKEN_IN_FLIGHT"}`,
			`400 {"error":"invalid_grant","error_description":"Could not acquire the session lock"}`,
			`400 {"error":"invalid_grant","error_description":"Concurrent refresh requests for this token"}`,
			`400 {"error":"invalid_grant","error_description":"Temporary failure. Try again later."}`,
			`400 {"error":"invalid_grant","error_description":"The refresh token is currently being used by another request"}`,
			`400 {"error":"invalid_grant","error_description":"Another refresh for this token is pending"}`,
			`409 {"error":"invalid_grant"}`, `200 {"code":50002,"msg":"system busy"}`,
			`400 {"error":"unknown_error","error_description":"retry your request"}`,
			`200 {"status":601,"body":{"wait_seconds":9},"error":"Same arguments in less than 10 seconds"}`,
		},
		refresh.Unknown: {
			`500 {"error":"server_error"}`, `502 <html>Bad Gateway</html>`, `500 {"message":"token expired in cache"}`,
			`200 `, `204 `, `200 {}`, `200 <html>Welcome</html>`, `200 {"ok":false,"error":"internal_error"}`,
			`400 {"error":"invalid_grant","error_description":"Internal server error"}`,
			`200 {"access_token":"line\nbreak"}`, `200 {"access_token":"a","refresh_token":"` + strings.Repeat("r", extract.MaxTokenSize+1) + `"}`,
		},
	} {
		for _, text := range replies {
			if result := readLine(text); result.Outcome != outcome || result.Tokens != (refresh.Tokens{}) {
				t.Errorf("%.150s: got %s, want %s and no tokens", text, result.Outcome, outcome)
			}
		}
	}
}

func TestAuthRequiredAsksForALogin(t *testing.T) {
	NewWithT(t).Expect(read(401, `{"error":{"code":"AUTH_REQUIRED"}}`).Reason).To(Equal(v1alpha1.ReasonAuthRequired))
}

func TestARefusedPasswordIsToldFromARefusedClient(t *testing.T) {
	g, atLogin := NewWithT(t), func(r *response.Response) { r.Login = true }
	g.Expect(read(400, `{"code":"invalid_credentials","message":"Invalid login credentials"}`, atLogin).Outcome).To(Equal(refresh.Rejected))
	g.Expect(read(401, ``, atLogin).Outcome).To(Equal(refresh.Rejected))
	g.Expect(read(401, `{"message":"Invalid API key"}`, atLogin).Outcome).To(Equal(refresh.Misconfigured))
	g.Expect(read(401, `{"error":"invalid_client"}`, atLogin).Outcome).To(Equal(refresh.Misconfigured))
}

func TestNoOddFieldCostsTheNewRefreshToken(t *testing.T) {
	for body, outcome := range map[string]refresh.Outcome{
		`{"access_token":"a","refresh_token":"new","expires_in":{"x":1},"token_type":7,"id_token":[]}`: refresh.Succeeded,
		`{"expires_in":NaN,"access_token":"a","refresh_token":"new"}`:                                  refresh.Succeeded,
		"\uFEFF" + `{"access_token":"a","refresh_token":"new"} trailing`:                               refresh.Succeeded,
		`{"success":true,"data":{"accessToken":"a","refreshToken":"new"}}`:                             refresh.Succeeded,
		`access_token=a&scope=%zz&refresh_token=new`:                                                   refresh.Succeeded,
		`{"errorCode":0,"data":{"key":"a","refreshToken":"new"}}`:                                      refresh.Unknown,
		`{"error":"odd","refresh_token":"new"}`:                                                        refresh.Misconfigured,
		`{"refresh_token":"new"}`:                                                                      refresh.Unknown,
		`{"refresh_token":"new","access_token":null}`:                                                  refresh.Unknown,
		`{"refresh_token":"new","access_token":"cut`:                                                   refresh.Unknown,
		`{"refresh_token":"new","access_token":"a","user":{"id":1}`:                                    refresh.Unknown,
	} {
		if result := read(200, body); result.Outcome != outcome || result.Tokens.Refresh != "new" {
			t.Errorf("%s: got %s with the refresh token %q", body, result.Outcome, string(result.Tokens.Refresh))
		}
	}
}

func TestATokenThatMayBeCutOrAnEchoIsNotTaken(t *testing.T) {
	g := NewWithT(t)
	g.Expect(read(200, `access_token=a&refresh_token=ne`, func(r *response.Response) { r.Cut = true }).Tokens).To(BeZero())
	g.Expect(read(400, `{"error":"invalid_request","refresh_token":"is required"}`).Tokens).To(BeZero())
	g.Expect(read(500, `{"data":{"refreshToken":"[REDACTED]"}}`).Tokens).To(BeZero())
	g.Expect(read(200, `{"access_token":"a","refresh_token":"`+strings.Repeat("*", 900)+`"}`).Tokens).To(Equal(refresh.Tokens{Access: "a"}))
	g.Expect(read(500, `{"access_token":"a","refresh_token":"new"}`).Tokens).To(Equal(refresh.Tokens{Refresh: "new"}))
	g.Expect(read(200, `{"token":"a"}`, func(r *response.Response) { r.Paths.RefreshToken = "refresh.token" }).Tokens).To(Equal(refresh.Tokens{Access: "a"}))
	g.Expect(read(200, `{"user":{"access_token":"theirs"}}`).Tokens).To(BeZero())
}

func TestPathsFindABackendsOwnFields(t *testing.T) {
	result := read(200, `{"auth":{"jwt":"a","renew":{"with":"r"},"ttl":"15m"}}`, func(r *response.Response) {
		r.Paths.ReplyFields = v1alpha1.ReplyFields{AccessToken: "auth.jwt", RefreshToken: "auth.renew.with", ExpiresIn: "auth.ttl"}
	})
	g := NewWithT(t)
	g.Expect(result.Tokens).To(Equal(refresh.Tokens{Access: "a", Refresh: "r"}))
	g.Expect(result.Lifetime).To(Equal(15 * time.Minute))
}

func TestRead_FollowsTheSpecsPathsInMalformedJSON(t *testing.T) {
	result := read(200, `{"auth":{"key":"a","odd":NaN,"again":"r","until":"2030-01-01T01:00:00Z"}}`, func(r *response.Response) {
		r.Paths.ReplyFields = v1alpha1.ReplyFields{AccessToken: "auth.key", RefreshToken: "auth.again", ExpiresAt: "auth.until"}
	})
	g := NewWithT(t)
	g.Expect(result.Tokens).To(Equal(refresh.Tokens{Access: "a", Refresh: "r"}))
	g.Expect(result.Lifetime).To(Equal(time.Hour))
}

func TestLifetimesThatCountAsNotStated(t *testing.T) {
	for _, value := range []string{`0`, `-5`, `1e19`, `1900000000`, `"NaN"`, `"soon"`, `null`, `true`} {
		NewWithT(t).Expect(read(200, `{"access_token":"a","expires_in":`+value+`}`).Lifetime).To(BeZero(), value)
	}
}

func TestASkewedProviderGivesTheSameLifetime(t *testing.T) {
	g := NewWithT(t)
	for _, skew := range []time.Duration{-time.Hour, 0, time.Hour} {
		theirs := now.Add(skew)
		dated := func(at time.Time) func(*response.Response) {
			return func(r *response.Response) { r.Header.Set("Date", at.Format(http.TimeFormat)) }
		}
		expiry := theirs.Add(10 * time.Minute)
		claims := fmt.Appendf(nil, `{"iat":%d,"exp":%d}`, theirs.Unix(), expiry.Unix())
		jwt := `{"access_token":"e30.` + base64.RawURLEncoding.EncodeToString(claims) + `.x"}`
		for _, result := range []refresh.Result{
			read(200, fmt.Sprintf(`{"access_token":"a","expires_at":%d}`, expiry.Unix()), dated(theirs)),
			read(200, fmt.Sprintf(`{"accessToken":"a","expiresAt":%q}`, expiry.Format(time.RFC3339)), dated(theirs)),
			read(200, jwt), read(200, jwt, dated(theirs)), read(200, jwt, dated(now)),
		} {
			g.Expect(result.Lifetime).To(Equal(10*time.Minute), "skew %s", skew)
		}
	}
}

func TestOnlyASafeCodeIsRepeated(t *testing.T) {
	const token = "abcdefghijklmnopqrstuvwxyz"
	g, sent := NewWithT(t), func(r *response.Response) { r.Credentials = []string{token} }
	g.Expect(read(400, `{"error":"invalid_grant","error_description":"`+token+`"}`, sent).Detail).To(Equal("HTTP 400 invalid_grant"))
	for _, code := range []string{token, "bad_" + token, token[5:15], strings.ToUpper(token), `a\u001b[31m`, "tok3n", strings.Repeat("z", 100)} {
		g.Expect(read(400, `{"error":"`+code+`"}`, sent).Detail).To(Equal("HTTP 400"), code)
	}
}

func FuzzRead(f *testing.F) {
	for _, c := range recordedReplies(f) {
		var headers strings.Builder
		for _, name := range slices.Sorted(maps.Keys(c.Headers)) {
			fmt.Fprintf(&headers, "%s: %s\n", name, c.Headers[name])
		}
		f.Add(uint16(c.Status), c.Body, false, headers.String(), "")
	}
	for _, body := range slices.Concat(envelopes, unreadable) {
		f.Add(uint16(http.StatusOK), body, false, "", "")
	}
	for _, headers := range []string{
		"Set-Cookie: sid=next-0123456789abcd; Max-Age=60; Path=/\nSet-Cookie: sid=; Expires=Thu, 01 Jan 1970 00:00:00 GMT; Path=/old",
		`Set-Cookie: refresh_token="%7B%22refresh_token%22:%22a%22%7D"; Expires=Fri, 31 Dec 9999 23:59:59 GMT`,
		"Authorization: Bearer a\nX-Refresh-Token: next-0123456789abcd\nDate: Tue, 01 Jan 2030 00:00:00 GMT",
		"Retry-After: 99999999999999999999\nX-RateLimit-Remaining: 0\nRateLimit-Reset: 1893456060",
	} {
		for _, status := range []uint16{http.StatusOK, http.StatusFound, http.StatusTooManyRequests} {
			f.Add(status, `{"access_token":"a"}`, false, headers, "sid")
		}
	}
	safe := regexp.MustCompile(`^[\w ,]{0,160}$`)
	f.Fuzz(func(t *testing.T, status uint16, body string, cut bool, headers, cookieName string) {
		result := read(200+int(status+200)%400, body, refreshing, func(r *response.Response) {
			for line := range strings.SplitSeq(headers, "\n") {
				name, value, _ := strings.Cut(line, ": ")
				r.Header.Add(name, value)
			}
			r.Paths.RefreshCookie = cookieName
			r.Cut, r.Paths.Extra = cut, map[string]v1alpha1.FieldPath{"a": "scope", "b": "refresh_token", "c": "data.refreshToken"}
		})
		g := NewWithT(t)
		g.Expect(safe.MatchString(result.Detail)).To(BeTrue(), result.Detail)
		hasAccess, succeeded := result.Tokens.Access != "", result.Outcome == refresh.Succeeded
		g.Expect(hasAccess).To(Equal(succeeded))
		g.Expect(min(result.Lifetime, result.RefreshLifetime, result.RetryAfter)).To(BeNumerically(">=", 0))
		g.Expect(result.Cause != refresh.CauseUnreadable || result.Outcome == refresh.Unknown && result.Tokens.Refresh == "").To(BeTrue())
		g.Expect(result.Cause != refresh.CauseTokenDead || result.Outcome == refresh.Rejected).To(BeTrue())
		g.Expect(result.ZeroLifetime && result.Lifetime > 0).To(BeFalse())
		for _, value := range result.Extra {
			g.Expect(value).NotTo(BeElementOf(result.Tokens.Refresh, token.Value(sentToken)))
		}
		// What is received must survive being stored.
		document, err := refresh.Encode(refresh.State{Current: refresh.TokenFamily{
			Access:  refresh.Access{Token: result.Tokens.Access, IDToken: result.Tokens.ID, Type: result.Tokens.Type, ExpiresAt: now.Add(result.Lifetime)},
			Refresh: refresh.Refresh{Token: result.Tokens.Refresh, ExpiresAt: now.Add(result.RefreshLifetime)},
		}})
		g.Expect(err).NotTo(HaveOccurred())
		g.Expect(refresh.Decode(document)).To(HaveField("Current.Tokens()", result.Tokens))
	})
}
