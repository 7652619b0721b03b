package response_test

import (
	"net/http"
	"strconv"
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/provider/response"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

func invalidGrant(description string) string {
	return `400 {"error":"invalid_grant","error_description":"` + description + `"}`
}

func TestOnlyARefusalAboutTheRefreshTokenShowsItToBeDead(t *testing.T) {
	for dead, lines := range map[bool][]string{
		true: {
			`400 {"error":"invalid_grant"}`, `400 {"error":"invalid_grant","error_description":"Bad Request"}`,
			invalidGrant("Token has been expired or revoked."), invalidGrant("Session not active"), invalidGrant("Invalid token."),
			invalidGrant("The refresh token has expired or is invalid due to sign-in frequency checks by conditional access"),
			invalidGrant("The provided authorization grant or refresh token is invalid, expired, revoked, or was issued to another client."),
			invalidGrant("The provided authorization grant (e.g., authorization code, resource owner credentials) or refresh token is invalid, " +
				"expired, revoked, does not match the redirection URI used in the authorization request, or was issued to another client. " +
				"The refresh token was already used."),
			`401 {"code":"AUTH_REFRESH_TOKEN_REUSED"}`, `400 {"message":"Invalid Refresh Token: Refresh Token Not Found"}`,
			`400 {"code":"refresh_token_already_used"}`, `401 "Invalid refresh token"`,
			`400 {"error":"unauthorized_client","error_description":"token was already used"}`,
			`400 {"error":"unauthorized_client","error_description":"unable to parse refresh token"}`,
		},
		false: {
			`401 Jwt is expired`, `401 {"message":"The incoming token has expired"}`, `401 {"error":"invalid_token"}`, `401 {"code":"SESSION_EXPIRED"}`,
			`400 {"code":"user_banned","message":"Invalid Refresh Token: User Banned"}`, `400 {"error":{"message":"USER_DISABLED"}}`,
			`403 {"error":"unauthorized","error_description":"user is blocked"}`, `401 {"code":"ACCOUNT_LOCKED"}`,
			`400 {"error":"interaction_required"}`, `400 {"code":"user_not_found"}`,
			invalidGrant("inactive user"), invalidGrant("inactive organization"), invalidGrant("ip restricted"),
			invalidGrant("Account temporarily disabled"), invalidGrant("Access has been blocked by Conditional Access policies."),
			invalidGrant("User is not assigned to the client application."), invalidGrant("user hasn't approved this consumer"),
			invalidGrant("This address is not allowed"), invalidGrant("Account has been deleted"), invalidGrant("Something nobody has seen before"),
			invalidGrant("The refresh token cannot be used from this IP address"), invalidGrant("Invalid refresh token for this network"),
			invalidGrant("Invalid refresh token. Your device is not compliant."), invalidGrant("The session is not valid outside office hours"),
			`400 {"error":"refresh_token_not_valid_here"}`, `401 {"message":"Invalid token."}`, `400 upstream said {"error":"invalid_grant"}`,
			`404 {"message":"No such refresh token found"}`, `404 {"code":"refresh_token_not_found"}`, `404 Refresh token not found`,
			invalidGrant("The grant type is invalid"), invalidGrant("The JWT assertion has expired"),
		},
	} {
		for _, line := range lines {
			if result := readLine(line); result.Outcome != refresh.Rejected || (result.Cause == refresh.CauseTokenDead) != dead {
				t.Errorf("%s: got %s, dead %t", line, result.Outcome, result.Cause == refresh.CauseTokenDead)
			}
		}
	}
}

func TestARefusalAboutASettingKeepsTheSession(t *testing.T) {
	for _, line := range []string{
		invalidGrant("Invalid token issuer. Expected 'http://sso.example.com/realms/shop'"), invalidGrant("Issuer mismatch"),
		`400 {"error":"unauthorized_client","error_description":"Invalid client credentials"}`,
		`400 {"error":"unauthorized_client","error_description":"Grant type not valid for this application"}`,
	} {
		NewWithT(t).Expect(readLine(line).Outcome).To(Equal(refresh.Misconfigured), line)
	}
}

func TestAQuotedCodeIsShownOnlyIfItIsAboutTheCall(t *testing.T) {
	for line, shown := range map[string]string{
		`400 {"error":"invalid_request","error_description":"[{\"code\":\"invalid_type\"}]"}`: "HTTP 400 invalid_request",
		`400 {"error":"upstream_error","error_description":"{\"error\":\"invalid_client\"}"}`: "HTTP 400 invalid_client",
	} {
		NewWithT(t).Expect(readLine(line).Detail).To(Equal(shown))
	}
}

func TestTheDeclaredCookieIsKeptFromARedirect(t *testing.T) {
	declared := func(r *response.Response) { r.Paths.RefreshCookie = "rt" }
	for _, line := range []string{"302 ", "303 ", "307 "} {
		g := NewWithT(t)
		g.Expect(readLine(line, declared, withHeader("Set-Cookie", "rt=the-next-one; Path=/")).Tokens.Refresh).To(BeEquivalentTo("the-next-one"), line)
		g.Expect(readLine(line, declared, withHeader("Set-Cookie", "rt=gone; Max-Age=0")).Tokens.Refresh).To(BeEmpty(), line)
		g.Expect(readLine(line, withHeader("Set-Cookie", "refresh_token=the-gateways-own-one")).Tokens.Refresh).To(BeEmpty(), line)
	}
}

func TestARefreshTokenIsNeverPassedOnUnderAnotherName(t *testing.T) {
	for _, fields := range []string{`"id_token":"rt-the-next-one"`, `"id_token":"` + sentToken + `"`, `"token_type":"rt-the-next-one"`} {
		result := readLine(`200 {"access_token":"a","refresh_token":"rt-the-next-one",` + fields + `}`)
		NewWithT(t).Expect([]token.Value{result.Tokens.Access, result.Tokens.ID, token.Value(result.Tokens.Type)}).To(Equal([]token.Value{"a", "", ""}), fields)
	}
}

func TestA401ThatBlamesNeitherTokenNorClientIsUnexplained(t *testing.T) {
	for line, unexplained := range map[string]bool{
		`401 {"errors":[{"message":"Invalid user credentials.","extensions":{"code":"INVALID_CREDENTIALS"}}]}`: true,
		`401 `: true, `401 {"message":"Authentication required"}`: true,
		`401 {"error":"invalid_client"}`: false, `401 {"message":"Invalid API key"}`: false, `403 `: false,
	} {
		if result := readLine(line); result.Outcome != refresh.Misconfigured || (result.Cause == refresh.CauseUnexplained401) != unexplained {
			t.Errorf("%s: got %s, unexplained %t", line, result.Outcome, result.Cause == refresh.CauseUnexplained401)
		}
	}
	NewWithT(t).Expect(read(401, "").Cause).To(BeEmpty(), "a login")
}

func TestAUsedUpQuotaSaysHowLongToWait(t *testing.T) {
	g, reset := NewWithT(t), strconv.FormatInt(now.Add(time.Hour+time.Minute).Unix(), 10)
	dated := withHeader("Date", now.Add(time.Hour).Format(http.TimeFormat))
	for _, result := range []refresh.Result{
		readLine(`403 {"message":"no"}`, dated, withHeader("X-RateLimit-Remaining", "0", "X-RateLimit-Reset", reset)),
		readLine(`429 `, dated, withHeader("X-Rate-Limit-Reset", reset)),
		readLine(`429 `, withHeader("RateLimit-Remaining", "0", "RateLimit-Reset", "60")),
		readLine(`403 `, withHeader("Retry-After", "60", "X-RateLimit-Remaining", "7", "X-RateLimit-Reset", reset)),
		readLine(`429 {"retry_after":60}`),
	} {
		g.Expect(result).To(And(HaveField("Reason", v1alpha1.ReasonRateLimited), HaveField("RetryAfter", time.Minute)))
	}
	g.Expect(readLine(`403 `, withHeader("X-RateLimit-Remaining", "7", "X-RateLimit-Reset", reset))).
		To(And(HaveField("Outcome", refresh.Misconfigured), HaveField("RetryAfter", BeZero())))
}

func TestTheCodeOfADevicePollIsReturnedEvenIfItCannotBeShown(t *testing.T) {
	for _, body := range []string{`{"error":"authorization_pending"}`, `{"status":400,"message":"authorization_pending"}`, `error=authorization_pending`} {
		result, code := response.Read(response.Response{Reply: extract.Reply{Status: http.StatusBadRequest, Credentials: []string{"en"}}, Body: []byte(body)})
		NewWithT(t).Expect([]string{code, result.Detail}).To(Equal([]string{"authorization_pending", "HTTP 400"}), body)
	}
}

func TestA200CanStateAnError(t *testing.T) {
	for body, stated := range map[string]bool{
		`{"ok":false}`: true, `error=denied`: true, `{"errors":[{}]}`: true, `{"status":"error"}`: true, `{"code":401}`: true, `{"data":{"error":"x"}}`: true,
		``: false, `{"ok":true,"revoked":true}`: false, `{"error":null,"errors":[]}`: false, `{"errcode":0}`: false, `{"error":{"code":"ok"}}`: false, `{"code":200}`: false,
	} {
		NewWithT(t).Expect(response.StatesError(response.Response{Reply: extract.Reply{Status: http.StatusOK}, Body: []byte(body)})).To(Equal(stated), body)
	}
}

func TestARefusedAssertionMayBlameTheClockOrMissingTrust(t *testing.T) {
	for description, want := range map[string][2]bool{
		"Invalid JWT: Token must be a short-lived token and in a reasonable timeframe.": {true, false},
		"'Expiration time' claim ('exp') is too far in the future":                      {true, false},
		"No matching federated identity record found for presented assertion.":          {false, true},
		"Invalid JWT Signature.": {false, false},
	} {
		reply := response.Response{Reply: extract.Reply{Status: http.StatusBadRequest}, Body: []byte(invalidGrant(description)[4:])}
		NewWithT(t).Expect([2]bool{response.BlamesClock(reply), response.BlamesTrust(reply)}).To(Equal(want), description)
	}
}

func TestRead_TellsAnOutageOrAWrongURLFromARejection(t *testing.T) {
	for line, want := range map[string]refresh.Outcome{
		invalidGrant("Refresh at the upstream failed: all attempts to connect failed"):  refresh.Transient,
		invalidGrant("Upstream refresh failed: All connection attempts failed"):         refresh.Transient,
		invalidGrant("Upstream refresh failed: [Errno -2] Name or service not known"):   refresh.Transient,
		invalidGrant("Upstream refresh failed: Server disconnected without a response"): refresh.Unknown,
		invalidGrant("Upstream refresh failed: "):                                       refresh.Unknown,
		invalidGrant("Upstream refresh failed: invalid_grant: Token has been revoked"):  refresh.Rejected,
		`200 {"ok":false,"error":"org_login_required"}`:                                 refresh.Transient,
		`200 {"ok":false,"error":"team_added_to_org"}`:                                  refresh.Transient,
		`400 {"error":"login_required"}`:                                                refresh.Rejected,
		`404 {"message":"Route POST:/auth/refresh-token not found"}`:                    refresh.Misconfigured,
		`404 /auth/refresh_token not found`:                                             refresh.Misconfigured,
	} {
		NewWithT(t).Expect(readLine(line).Outcome).To(Equal(want), line)
	}
}
