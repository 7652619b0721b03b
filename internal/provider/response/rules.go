package response

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

type verdict struct {
	outcome refresh.Outcome
	reason  string
	// unexplained is set if the reply does not say whether the token or the client is wrong.
	unexplained bool
}

var (
	dead          = verdict{outcome: refresh.Rejected, reason: v1alpha1.ReasonRefreshTokenRejected}
	authRequired  = verdict{outcome: refresh.Rejected, reason: v1alpha1.ReasonAuthRequired}
	misconfigured = verdict{outcome: refresh.Misconfigured, reason: v1alpha1.ReasonProviderMisconfigured}
	unauthorized  = verdict{outcome: refresh.Misconfigured, reason: v1alpha1.ReasonProviderMisconfigured, unexplained: true}
	throttled     = verdict{outcome: refresh.Transient, reason: v1alpha1.ReasonRateLimited}
	unavailable   = verdict{outcome: refresh.Transient, reason: v1alpha1.ReasonProviderUnavailable}
	maybeSpent    = verdict{outcome: refresh.Unknown, reason: v1alpha1.ReasonProviderUnavailable}
	unusable      = verdict{outcome: refresh.Unknown, reason: v1alpha1.ReasonUnusableReply}
)

// Patterns match whole words, in lower case and with no punctuation. A match can at most stop a session: evidence.go decides
// whether its refresh token is erased.
const (
	bad  = `(invalid|expired|revoked|unknown|bad|inactive|reused|stale|blacklisted|incorrect)`
	gone = `(invalid|invalidated|expired|revoked|unknown|inactive|reused?|used|claimed|consumed|blacklisted|terminated|ended|replay(ed)?|` +
		`already (been )?(redeemed|exchanged|rotated)|not (found|valid|active|exist)|no longer)`
	credential = `(token|session|jwt|grant)`
	// deadToken matches "invalid or expired refresh token" and "the session has been revoked".
	deadToken = bad + `( or \w+)?( refresh| offline| user)? ` + credential + `|` +
		credential + `( \w+){0,4} ` + gone + `|` + failedToken
	deadRefreshToken = bad + `( or \w+)? refresh token|refresh token( \w+){0,4} ` + gone + `|` + failedToken
	// failedToken is how some say that the refresh token did not pass, without saying why.
	failedToken = `refresh token (authentication|validation|verification) (error|failed|failure)|failed refresh token authentication|` +
		`(unable to parse|no such|(cannot|could not|unable to) find( the)?) refresh token`

	barred   = `(banned|blocked|disabled|deactivated|inactive|suspended|locked|frozen|not (active|enabled))`
	deadUser = `(user|account)( \w+){0,3} ` + barred + `|(user|account)( \w+){0,2} (deleted|not found)|` +
		`(banned|blocked|disabled|inactive|suspended) (user|account)`
	signIn = `(interaction|login|consent|mfa|reauth\w*) required`
	// tenantMoving is a state of a whole organization, which passes without anything that the session's user could do.
	tenantMoving = `^(org|organization|team|workspace|tenant|enterprise) (login required|added to \w+)$|migration in progress|migrating`

	throttle = `too many (requests|attempts)|rate ?limit(ed|s)?|rate exceeded|request limit|throttl\w+|slow down|` +
		`too (frequent\w*|often|soon)|quota exceeded|in less than \d+ seconds?|request loop`
	busy = `(already|currently|still) (being )?(processed|processing|refreshed|refreshing|running|underway)|` +
		`being (processed|refreshed|rotated|used|redeemed|exchanged)|in progress|in flight|busy|` +
		`(refresh|request|rotation)( \w+){0,4} (pending|ongoing)|token( is)?( \w+ly)? (locked|in use)|` +
		`(acquire|obtain|get|waiting for)( \w+){0,2} lock|lock (timeout|wait|contention|held)|deadlock|locked by another`
	concurrent = `(concurrent|simultaneous|parallel)( \w+){0,2} (requests?|refresh\w*|updates?|modification)`
	later      = `temporar(il)?y|transient|maintenance|(try again|retry) (later|shortly|soon|in|after)|retry (the|your) request|` +
		`please (retry|wait)`
	serverSide = `(server|internal|fatal|database) error`
	// neverConnected and connectionLost are how a gateway reports on the server behind it. Only the second may have spent the token.
	neverConnected = `connect(ion)?( attempts?)? (failure|failed|timeout|refused)|(failed|unable|cannot|could not)( to)? connect|` +
		`econnrefused|enotfound|unreachable|no route to host|no such host|name or service not known|name resolution|certificate verify failed`
	connectionLost = `connection (termination|reset|closed|aborted|error)|(remote|local) reset|econnreset|disconnected|protocol error|` +
		`network error|bad gateway|timed out`
	client = `client (id|secret|assertion|credentials?|authentication|certificate)|(invalid|unknown|unauthorized) client|` +
		`api ?key|csrf|d ?po ?p`
)

// rules gives the verdict on a reply that brought no access token. The first match wins. A wrong "dead"
// signs workloads out, so doubt falls to "misconfigured", which keeps everything.
var rules = []struct {
	verdict verdict
	applies test
}{
	// The status settles it where the server did not get as far as judging the token.
	{misconfigured, statusIn(300, 399)},
	{throttled, either(status(429), all(status(403), asksToWait))},
	{unavailable, all(status(503), says(neverConnected))},
	{maybeSpent, all(status(503), says(connectionLost+`|time ?out`))},
	{unavailable, status(503)},
	{maybeSpent, statusIn(500, 599)},

	// A success with values that we cannot name may be a rotation, whatever its message says.
	{unusable, all(noErrorStated, hasOpaqueValue)},

	// Busy is not dead, whatever the code.
	{throttled, mentions(throttle)},
	{unavailable, all(not(noErrorStated), mentions(busy))},
	{unavailable, coded(tenantMoving)},
	{unavailable, all(coded(deadToken), says(concurrent), not(says(`reuse|reused|detected|revoked all|family`)))},

	// Codes come before prose, but for two that some use for a client and others for its token.
	{dead, all(coded(`unauthorized client`), either(says(deadRefreshToken), usedToken))},
	{dead, all(coded(`invalid client`), says(deadRefreshToken), not(says(`client|secret|credentials?`)))},
	{misconfigured, coded(client + `|scopes?|grant type|invalid (target|resource)`)},
	{misconfigured, exactly("FORBIDDEN", "VALIDATION_FAILED")},
	{authRequired, coded(`^auth required$`)},
	// Some servers answer invalid_grant to any failure, their own included. One that has the wrong idea of its own URL
	// finds fault with every token's issuer.
	{misconfigured, all(atRefresh, says(`(invalid|wrong|unexpected|incorrect)( token)? issuer|issuer( \w+){0,3} mismatch`))},
	{unavailable, all(onlyInvalidGrant, says(neverConnected))},
	{maybeSpent, all(onlyInvalidGrant, says(serverSide+`|`+connectionLost+`|(request|upstream|gateway|read) timeout`))},
	{maybeSpent, all(onlyInvalidGrant, says(`upstream( \w+){0,2} (failed|error)$`))},
	{unavailable, all(onlyInvalidGrant, either(status(408, 409, 423, 425), says(later+`|unavailable|try again|retry`)))},
	{dead, coded(deadToken + `|` + deadUser + `|^invalid code$|` + signIn)},
	{unavailable, either(status(408, 409, 423, 425), coded(`^conflict$|hook timeout|unavailable`))},
	{maybeSpent, either(coded(serverSide+`|timeout`), says(`concurrent`))},
	{dead, all(status(404), atRefresh, says(deadRefreshToken), not(aboutRoute))},
	{misconfigured, status(404, 405, 406, 407, 413, 415)},

	// Some providers give a vague code or none, and only the text tells a dead token from a bad request.
	{misconfigured, says(`scopes?|audience|grant type`)},
	{dead, says(deadRefreshToken)},
	{misconfigured, says(client)},
	{dead, says(deadToken + `|` + deadUser)},
	{unauthorized, all(status(401), atRefresh, not(says(later)))},
	{misconfigured, says(`required|missing|must`)},
	{dead, exactly("validation_failed")},
	{dead, all(atLogin, either(status(401), coded(`credentials|password|not confirmed`), says(`credentials|password`)))},
	{unavailable, says(later)},

	{unusable, noErrorStated},
}

var (
	aboutAccount = mentions(deadUser + `|banned|suspended`)
	usedToken    = all(says(`token( \w+){0,4} `+gone), not(says(`client|secret|credentials?|grant type|assertion|access token`)))
	// onlyInvalidGrant is that code with a text that blames neither the token nor the user.
	onlyInvalidGrant = all(exactly("invalid_grant"), not(atLogin),
		not(says(deadToken+`|`+deadUser+`|(log|sign) ?in|re ?auth\w*|polic(y|ies)|admin\w*`)))
	// aboutRoute tells "Route POST /auth/refresh-token not found" from "Refresh token not found".
	aboutRoute = either(says(`route|path|url|endpoint|resource|method|function|page|post`), quotesPath)

	wrongClock = says(`clock|skew|iat|nbf|exp|issued at|expiration time|time ?frame|valid time range|not yet valid|not valid yet|` +
		`in the future|before issued|(assertion|jwt)( \w+){0,3} expired`)
	missingTrust = says(`no matching federated|federated identity|(issuer|subject|key|kid)( \w+){0,4} not (found|trusted|registered)|` +
		`(unknown|untrusted) (issuer|key|kid)|no public jwk`)
)

// isKnownCode matches the error codes that the rules can judge.
var isKnownCode = wholeWords(strings.Join([]string{deadToken, deadUser, signIn, throttle, client, serverSide}, "|") +
	`|scopes?|grant type|unavailable|invalid request|access denied|authorization pending`)

func judge(r *refusal) verdict {
	for _, rule := range rules {
		if rule.applies(r) {
			return rule.verdict
		}
	}
	return misconfigured
}

type test func(*refusal) bool

func status(statuses ...int) test {
	return func(r *refusal) bool { return slices.Contains(statuses, r.response.Status) }
}

func statusIn(low, high int) test {
	return func(r *refusal) bool { return low <= r.response.Status && r.response.Status <= high }
}

// wholeWords compiles its pattern on first use. All of them take over a megabyte, and most operators never see a refusal.
func wholeWords(pattern string) func(words string) bool {
	compiled := sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\b(` + pattern + `)\b`) })
	return func(words string) bool { return compiled().MatchString(words) }
}

// coded matches whole words of an error code, in any spelling.
func coded(pattern string) test {
	matches := wholeWords(pattern)
	return func(r *refusal) bool {
		return slices.ContainsFunc(r.codes, func(code string) bool { return matches(extract.Words(code)) })
	}
}

// exactly matches a code whose meaning depends on its spelling.
func exactly(codes ...string) test {
	return func(r *refusal) bool {
		return slices.ContainsFunc(r.codes, func(code string) bool { return slices.Contains(codes, code) })
	}
}

// says matches whole words of a text.
func says(pattern string) test {
	matches := wholeWords(pattern)
	return func(r *refusal) bool { return slices.ContainsFunc(r.texts, matches) }
}

// mentions matches a code or a text.
func mentions(pattern string) test { return either(coded(pattern), says(pattern)) }

func atLogin(r *refusal) bool        { return r.response.Login }
func atRefresh(r *refusal) bool      { return r.response.Sent != "" }
func quotesPath(r *refusal) bool     { return strings.Contains(r.description, "/") }
func asksToWait(r *refusal) bool     { return r.response.asksToWait() }
func noErrorStated(r *refusal) bool  { return r.response.Accepted() && !r.stated }
func hasOpaqueValue(r *refusal) bool { return r.opaque }

func not(t test) test { return func(r *refusal) bool { return !t(r) } }

func all(tests ...test) test {
	return func(r *refusal) bool { return !slices.ContainsFunc(tests, func(t test) bool { return !t(r) }) }
}

func either(tests ...test) test {
	return func(r *refusal) bool { return slices.ContainsFunc(tests, func(t test) bool { return t(r) }) }
}
