package response_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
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

const newToken = "rt-fedcba9876543210"

// fill writes the new token for NEW, and the one that was sent for OLD.
var fill = strings.NewReplacer("NEW", newToken, "OLD", sentToken).Replace

// envelopes each hold the access token a for an hour, and the new refresh token.
var envelopes = []string{
	`{"status":0,"body":{"access_token":"a","refresh_token":"NEW","expires_in":3600}}`,
	`{"statusCode":200,"body":"{\"access_token\":\"a\",\"refresh_token\":\"NEW\",\"expires_in\":3600}"}`,
	`"{\"access_token\":\"a\",\"refresh_token\":\"NEW\",\"expires_in\":3600}"`,
	`{"results":[{"AccessToken":"a","RefreshToken":"NEW","ExpiresIn":3600}]}`,
	`[{"status":"ok"},{"access-token":"a","refresh-token":"NEW","expires-in":3600}]`,
	`{"ACCESS_TOKEN":"a","REFRESH_TOKEN":"NEW","EXPIRES_IN":"3600"}`,
	`{"data":{"refreshToken":{"token":"a","refreshToken":"NEW","expiresIn":3600}}}`,
	`{"tokens":{"access":{"token":"a","expires":"2030-01-01T01:00:00Z"},"refresh":{"token":"NEW","expires":"2030-02-01T00:00:00Z"}}}`,
	`{"accessToken":{"value":"a"},"refreshToken":{"value":"NEW"},"expiresIn":3600}`,
	`{"tokens":[{"type":"access","value":"a","expires_in":3600},{"type":"refresh","value":"NEW","expires_in":9999}]}`,
	`{"user":{"id":1,"token":"a","refreshToken":"NEW","tokenExpiresIn":3600}}`,
	`{"access_token":"a","expires_in":3600,"session":{"refresh_token":"NEW"}}`,
	`{"access_token":"a","expires_in":3600,"user":{"id":1,"refreshToken":"NEW"}}`,
	`{"access_token":"a","expires_in":3600,"refresh_token":"OLD","new_refresh_token":"NEW"}`,
	`{"access_token":"a","expires_in":3600,"renewal":"NEW"}`,
	`{"userToken":{"accessToken":"a","oldRefreshToken":"x","refreshToken":"NEW","expiresIn":3600}}`,
	`{"accessJwt":"a","refreshJwt":"NEW","ttl":3600}`,
	`{"jwt":"a","refresh":"NEW","expires_in_ms":3600000}`,
	`{"request":{"refresh_token":"OLD"},"response":{"token":"Bearer a","refresh_token":"NEW","expires_in":3600}}`,
	`{"payload":{"access_token":"a","refresh_token":"NEW","expires_in":3600},"user":{"identities":[{"access_token":"b","refresh_token":"theirs"}]}}`,
	`{"access_token":"a","refresh_token":"NEW","expires_in":3600,"authed_user":{"access_token":"b","refresh_token":"theirs"}}`,
	`{"error":{"code":"ok"},"out":{"access_token":"a","refresh_token":"NEW","expires_in":3600,"csrf_token":"c"}}`,
	`<?xml version="1.0"?><OAuth><access_token>a</access_token><refresh_token>NEW</refresh_token><expires_in>3600</expires_in></OAuth>`,
	`<r><out><access_token>a</access_token><refresh_token>NEW</refresh_token><expires_in>3600</expires_in></out></r>`,
	`{"refresh_token":"NEW","access_token_id":"x","data":{"access_token":"a","expires_in":3600}}`,
	`{"out":{"access":{"token":"a","expires_in":3600},"refresh":{"token":"NEW"},"idToken":{"expires_in":5}}}`,
	`<br /><b>Warning</b>: deprecated<br />{"access_token":"a","refresh_token":"NEW","expires_in":3600}`,
}

// unreadable are successes after which the token that was sent must not be sent again.
var unreadable = []string{
	`{"k1":"a","k2":"NEW"}`, `{"ok":true}`, `NEW`, `{"message":"Old token revoked","k":"NEW"}`,
	`{"bot":{"access_token":"a","refresh_token":"NEW"},"user":{"access_token":"b","refresh_token":"other"}}`,
	`[{"access_token":"a","refresh_token":"NEW"},{"access_token":"b","refresh_token":"other"}]`,
	`{"access_token":"a","refresh_token":"NEW","refreshToken":"other"}`,
	`{"access_token":"a","one":{"refresh_token":"NEW"},"two":{"refresh_token":"other"}}`,
	`{"access_token":"a","next":"NEW"}`, `{"access_token":"a","renewal":"NEW","rotated":"rt-00000000000000000"}`,
	`{"access_token":"a","refresh_handle":"of-quite-another-length-than-the-old-one"}`,
	`{"access_token":"a","refresh_token":"line\nbreak"}`,
	`{"access_token":"a","refresh_token":"bad\kescape"}`, `[ok] NEW`,
	`{"access_token":"a","x":` + strings.Repeat("[", 30) + `{"refresh_token":"NEW"}` + strings.Repeat("]", 30) + "}",
	`{"user":{"identities":[{"access_token":"b","refresh_token":"NEW"}]}}`, `{"user":{"user_metadata":{"refresh_token":"NEW"}}}`,
	`{"data":{"refreshToken":{"token":"a"}}}`, `{"access_token":"a","metadata":{"refresh_token":"NEW"}}`,
}

func TestTokensAreFoundInAnyEnvelope(t *testing.T) {
	for _, body := range envelopes {
		result := readLine("200 " + fill(body))
		if result.Tokens != (refresh.Tokens{Access: "a", Refresh: newToken}) || result.Lifetime != time.Hour {
			t.Errorf("%s: got %q and %q for %s: %s", body, string(result.Tokens.Access), string(result.Tokens.Refresh), result.Lifetime, result.Detail)
		}
	}
}

func TestASuccessThatCannotBeReadHasSpentTheToken(t *testing.T) {
	for _, body := range unreadable {
		if result := readLine("200 " + fill(body)); result.Outcome != refresh.Unknown || result.Cause != refresh.CauseUnreadable || result.Tokens != (refresh.Tokens{}) {
			t.Errorf("%s: got %s, spent %t, with %q", body, result.Outcome, result.Cause == refresh.CauseUnreadable, string(result.Tokens.Refresh))
		}
	}
}

func TestOtherFailuresAreNotKnownToHaveSpentTheToken(t *testing.T) {
	for _, line := range []string{
		`200 `, `200 { }`, `200 <!DOCTYPE html><html>Welcome</html>`, `200 {"k1":"a","k2":"cut`, `200 {"error":"wat"}`,
		`200 {"status":"error","k":"v"}`, `200 {"refresh_token":"NEW"}`, `500 {"k1":"a"}`,
	} {
		if result := readLine(fill(line)); result.Cause == refresh.CauseUnreadable || result.Outcome == refresh.Succeeded {
			t.Errorf("%s: got %s, spent %t", line, result.Outcome, result.Cause == refresh.CauseUnreadable)
		}
	}
}

func TestAProviderThatDoesNotRotateIsNotSuspectedOfIt(t *testing.T) {
	for _, rest := range []string{
		`"request_id":"NEW"`, `"refresh_token_status":"approved","refresh_count":"3"`, `"refresh":false,"renewal":"auto"`,
		`"refresh_url":"https://example.test/refresh"`, `"refresh_token":null`, `"refresh_token":"undefined"`, `"provider_refresh_token":"NEW"`,
		`"user":{"user_metadata":{"refresh_token":"theirs"}}`, `"authed_user":{"access_token":"b","refresh_token":"NEW"}`,
		`"calendar_refresh_token":"theirs"`, `"last_refresh":"2030-01-01T00:00:00Z"`,
		`"refresh":"15m"`, `"refresh":"/auth/refresh"`, `"refresh_token":0`, `"user":{"user_metadata":{"refresh_token":"NEW"}}`,
		`"links":{"refresh":"/api/v1/Auth/RefreshToken"}`, `"renew":"/api/v1.0/OAuth2Renew"`, `"refresh":"/auth/oauth2refresh"`,
	} {
		if result := readLine(fill(`200 {"access_token":"a",` + rest + `}`)); result.Tokens != (refresh.Tokens{Access: "a"}) {
			t.Errorf("%s: got %s with %q", rest, result.Outcome, string(result.Tokens.Refresh))
		}
	}
}

func TestRead_PublishesNothingFromAComplaintAboutTheToken(t *testing.T) {
	for _, body := range []string{
		`{"success":false,"token":"invalid"}`, `{"success":false,"message":"Token expired","token":"OLD"}`, `{"ok":false,"access_token":"OLD"}`,
	} {
		NewWithT(t).Expect(readLine("200 "+fill(body)).Tokens).To(BeZero(), body)
	}
}

func TestRead_ErasesOnInvalidGrantOnlyIfTheReplySaysNothingElse(t *testing.T) {
	for rest, erased := range map[string]bool{
		`}`: true, `,"request_id":"7","error_uri":"https://sso.example/help"}`: true,
		`,"error_description":"系统繁忙，请稍后再试"}`: false, `,"error_reason":"IP address not allowed"}`: false,
		`,"error_description":"Invalid refresh token: 不在白名单"}`:                                            false,
		`,"error_description":"The refresh token is invalid.","hint":"Cannot decrypt the refresh token"}`: false,
		`,"error_code":"ip_not_allowed"}`:                                                                 false, `,"error_description":"This IP addr`: false, `,"error_description":"Error"}`: false,
	} {
		result := readLine(`400 {"error":"invalid_grant"` + rest)
		isErased := result.Cause == refresh.CauseTokenDead
		NewWithT(t).Expect(isErased).To(Equal(erased), rest)
	}
}

func TestALoginKeepsItsAccessTokenIfTheRefreshTokenIsUnclear(t *testing.T) {
	NewWithT(t).Expect(read(200, `{"access_token":"a","refresh_token":"r","refreshToken":"s"}`).Tokens).To(Equal(refresh.Tokens{Access: "a"}))
}

func TestTheCookieThatTheSpecNamesCarriesTheRefreshToken(t *testing.T) {
	g, named := NewWithT(t), func(r *response.Response) { r.Paths.RefreshCookie = "sid" }
	rotated := withHeader("Set-Cookie", "sid=; Max-Age=0", "Set-Cookie", "sid=s%3Anew; Max-Age=600; HttpOnly", "Set-Cookie", "theme=dark")
	result := readLine(`200 {"token":"a","refreshToken":"other"}`, named, rotated)
	g.Expect(result.Tokens).To(Equal(refresh.Tokens{Access: "a", Refresh: "s%3Anew"}))
	g.Expect(result.RefreshLifetime).To(Equal(10 * time.Minute))

	for _, line := range []string{`204 `, `200 {"token":"cu`, `500 `} {
		g.Expect(readLine(line, named, rotated).Tokens).To(Equal(refresh.Tokens{Refresh: "s%3Anew"}), line)
	}
	for _, value := range []string{`"a b"`, `{"id":1}`} {
		g.Expect(readLine(`200 {"token":"a"}`, named, withHeader("Set-Cookie", "sid="+value+"; Path=/")).Tokens.Refresh).To(Equal(token.Value(value)))
	}
	g.Expect(readLine(`200 {"out":{"token":"a"}}`, func(r *response.Response) { r.Paths.RefreshCookie = "token" }).Tokens).To(Equal(refresh.Tokens{Access: "a"}))
	g.Expect(readLine(`403 `, named, rotated).Tokens).To(BeZero())
	g.Expect(readLine(`200 {"token":"a"}`, named, withHeader("Set-Cookie", "sid=gone; Expires=Thu, 01 Jan 1970 00:00:00 GMT")).Tokens).
		To(Equal(refresh.Tokens{Access: "a"}))
}

func TestHeadersSupplyWhatTheBodyLacks(t *testing.T) {
	g, both := NewWithT(t), refresh.Tokens{Access: "a", Refresh: newToken}
	g.Expect(readLine(`200 {"ok":true}`, withHeader("Set-Cookie", "access_token=a", "Set-Cookie", "refresh_token="+newToken)).Tokens).To(Equal(both))
	g.Expect(readLine(`204 `, withHeader("Authorization", "Bearer a", "X-Refresh-Token", newToken)).Tokens).To(Equal(both))
	signed := withHeader("Set-Cookie", "refresh_token=s%3A"+sentToken+".signature")
	g.Expect(readLine(`200 {"access_token":"a"}`, signed).Tokens).To(Equal(refresh.Tokens{Access: "a"}))
}

func TestATokenTypeThatIsNoSchemeBecomesBearer(t *testing.T) {
	for stated, want := range map[string]string{"N_A": "Bearer", "bot": "Bearer", "user": "Bearer", "access_token": "Bearer", "bearer": "bearer", "DPoP": "DPoP", "a b": ""} {
		NewWithT(t).Expect(read(200, `{"access_token":"a","token_type":"`+stated+`"}`).Tokens.Type).To(Equal(want), stated)
	}
}

func jwtFor(life time.Duration) string {
	return "e30." + base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"iat":%d,"exp":%d}`, now.Unix(), now.Add(life).Unix())) + ".x"
}

func TestAnIDTokenCanBeDeclaredAsTheAccessToken(t *testing.T) {
	g, token := NewWithT(t), token.Value(jwtFor(time.Hour))
	result := read(200, `{"id_token":"`+string(token)+`"}`, func(r *response.Response) { r.Paths.AccessToken = "id_token" })
	g.Expect(result.Tokens).To(Equal(refresh.Tokens{Access: token, ID: token}))
	g.Expect(result.Lifetime).To(Equal(time.Hour))
}

func TestTheLifeOfTheAccessToken(t *testing.T) {
	const over = -1
	for fields, want := range map[string]time.Duration{
		`"token":"a","expires_in":0`:                                     over,
		`"token":"a","expires_in":"-5"`:                                  over,
		`"token":"a","expires_at":"2029-12-31T00:00:00Z"`:                over,
		`"token":"a","expires_at":0`:                                     0,
		`"token":"a","expires":900000`:                                   0,
		`"token":"a","password_expires_in":5,"id_token_expires_in":5`:    0,
		`"token":"a","user":{"expires_in":5}`:                            0,
		`"token":"ghs_1_` + jwtFor(time.Minute) + `"`:                    0,
		`"token":"a","expires_in":0,"expires_at":"2030-01-01T01:00:00Z"`: time.Hour,
		`"token":"a","accessTokenExpiresAt":"2030-01-01T01:00:00Z"`:      time.Hour,
		`"token":"` + jwtFor(time.Hour) + `","expires":60`:               time.Hour,
		`"token":"` + jwtFor(time.Hour) + `","expires_in":3600000`:       time.Hour,
	} {
		if result := read(200, "{"+fields+"}"); result.Lifetime != max(want, 0) || result.ZeroLifetime != (want == over) || result.Tokens.Access == "" {
			t.Errorf("%s: got %s, zero %t", fields, result.Lifetime, result.ZeroLifetime)
		}
	}
}

func TestTheLifeOfTheRefreshToken(t *testing.T) {
	// The provider's clock is an hour ahead.
	dated := withHeader("Date", now.Add(time.Hour).Format(http.TimeFormat))
	for _, fields := range []string{
		`"refresh_expires_in":3600`, `"refresh_token_expires_in":"3600"`, `"refreshTokenExpiresIn":"1h"`, `"rt_expires_in":3600`, `"refresh_token_ttl":3600`,
		`"x_refresh_token_expires_in":9999,"x_refresh_token_hard_expires_in":3600`, `"refresh_token_expires_at":"2030-01-01T02:00:00Z"`,
		`"refreshTokenExpiry":1893463200000`, `"refresh_token_expire_in":1893463200`,
	} {
		result := read(200, `{"access_token":"a","refresh_token":"r",`+fields+`}`, dated)
		if result.RefreshLifetime != time.Hour || result.Lifetime != 0 {
			t.Errorf("%s: got %s, and %s for the access token", fields, result.RefreshLifetime, result.Lifetime)
		}
	}
}

func TestExtraFieldsAreReadAndGiveNoCredentialAway(t *testing.T) {
	paths := map[string]v1alpha1.FieldPath{}
	for _, path := range strings.Fields("url team.id team.paid list.1 team absent refresh_token link old packed secret huge other.refresh_token") {
		paths[path] = v1alpha1.FieldPath(path)
	}
	body := fill(`200 {"access_token":"a","refresh_token":"NEW","url":"https://open.example","team":{"id":12345678901234567890,"paid":true},` +
		`"list":["x","y"],"link":"https://x.example/?t=NEW","old":"OLD","secret":"is client-secret","other":{"refresh_token":"theirs"},` +
		`"packed":"base64-` + base64.RawURLEncoding.EncodeToString([]byte(`{"r":"`+newToken+`"}`)) + `","huge":"` + strings.Repeat("x", extract.MaxExtraSize+1) + `"}`)
	result := readLine(body, func(r *response.Response) { r.Paths.Extra, r.Credentials = paths, []string{"client-secret", "en", ""} })
	NewWithT(t).Expect(result.Extra).To(Equal(map[string]token.Value{
		"url": "https://open.example", "team.id": "12345678901234567890", "team.paid": "true", "list.1": "y",
	}))
}

func TestRead_TakesAWholeTokenOrNoneFromAReplyThatIsCutAnywhere(t *testing.T) {
	for _, envelope := range append([]string{`access_token=a&refresh_token=NEW&scope=x`}, envelopes...) {
		body := fill(envelope)
		for end := range len(body) {
			result := readLine("200 "+body[:end], func(r *response.Response) { r.Cut = true })
			if got := result.Tokens.Refresh; got != "" && got != newToken && got != sentToken {
				t.Errorf("%s: got %q", body[:end], string(got))
			}
		}
	}
}

func TestRead_KeepsANewRefreshTokenFromAnOddReply(t *testing.T) {
	for line, want := range map[string]token.Value{
		`307 {"access_token":"a","refresh_token":"NEW"}`:                                                           newToken,
		`200 {"access_token":"a","x":'y',"refresh_token":"NEW"}`:                                                   newToken,
		`200 {"data":{"refresh_token":"NEW","user":{"refresh_token":"x"},"a`:                                       newToken,
		`200 Warning: {"access_token":"a","refresh_token":"NEW"}{"debug":1}`:                                       newToken,
		`200 access_token=a&refresh_token=ab+cd`:                                                                   "ab+cd",
		`200 {"access":"a","refresh":"/Ab+cd=="}`:                                                                  "/Ab+cd==",
		`200 <r><refresh_token>NEW</refresh_token><access_token>cu`:                                                newToken,
		`200 <r><link>a?b=1&c=2</link><access_token>a</access_token><refresh_token>NEW</refresh_token></r>`:        newToken,
		"200 <br />\n<b>Warning</b>: x<br />\n{\n  \"access_token\": \"a\",\n  \"refresh_token\": \"NEW\"\n}":      newToken,
		`200 <r><meta><code>200</code></meta><access_token>a</access_token><refresh_token>NEW</refresh_token></r>`: newToken,
		`200 access_token=a&refresh_token=NEW&scope=read write`:                                                    newToken,
		`200 {"token":"a","jwtRefreshToken":"short"}`:                                                              "short",
		`200 access_token=a&refresh_token=50%off`:                                                                  "50%off",
	} {
		NewWithT(t).Expect(readLine(fill(line)).Tokens.Refresh).To(Equal(want), line)
	}
}
