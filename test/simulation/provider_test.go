package simulation

import (
	"context"
	"encoding/base64"
	"fmt"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

const (
	rightClient  = "robot"
	rightAccount = "bot"
)

// issuers are two realms at one origin, and another origin. Each knows only its own tokens.
var issuers = []v1alpha1.URL{"https://provider.test/realms/staging", "https://provider.test/realms/prod", "https://other.test/realms/prod"}

type rotation string

const (
	strict        rotation = "strict"
	takesPrevious rotation = "that takes the previous token"
	never         rotation = "that does not rotate"
)

type providers struct {
	tokens              map[token.Value]*issuedToken
	logins              []*login
	rotations           int
	gatewayRefusesUntil time.Time
}

// login is one session at the provider.
type login struct {
	// lastSender is nil until one of its refresh tokens has been sent.
	lastSender        *tenant
	number            int
	current, previous token.Value
	dead              bool
	account           string
	issuer            v1alpha1.URL
	// scopes is empty for an import, of which nobody knows them.
	scopes token.Fingerprint
	// home is the namespace that the login was made for, or that last had new tokens from it.
	home *tenant
	expectations
}

type issuedToken struct {
	*login
	value  token.Value
	serial int
	// outUntil is when the answer to its last use comes, and unanswered is set if that never did.
	outUntil                        time.Time
	unanswered, resendAsked, stored bool
	// uses counts how often the provider has accepted it.
	uses int
	// fromProvider is set if the operator or the plugin has seen which provider issued it.
	fromProvider bool
	// knownReplaced is set if a person has put it back in place of a state that had its successor.
	knownReplaced bool
}

func (t *issuedToken) spent() bool { return t.value != t.current }

func (t *issuedToken) endsSession() bool {
	return t.spent() && (t.home.rotation == strict || t.value != t.previous)
}

func (t *issuedToken) accepted() bool { return !t.spent() && !t.dead }

func (t *issuedToken) usable() bool { return t.accepted() && t.account == rightAccount }

// reusable reports whether the provider has shown that a use does not spend the token.
func (t *issuedToken) reusable() bool { return t.uses > 1 && t.home.rotation == never }

func (s *scenario) newToken(kind string, l *login) token.Value {
	serial := s.next()
	value := token.Value(fmt.Sprint(kind, serial))
	s.tokens[value] = &issuedToken{login: l, value: value, serial: serial}
	return value
}

func (s *scenario) newLogin(home *tenant) *login {
	l := &login{number: s.next(), home: home, account: rightAccount, issuer: home.issuer}
	l.current, s.logins, home.entitled = s.newToken("r", l), append(s.logins, l), append(home.entitled, l)
	return l
}

// tokensIn returns the refresh tokens of a state.
func (s *scenario) tokensIn(state *refresh.State) (tokens []*issuedToken) {
	if state == nil {
		return nil
	}
	for _, value := range []token.Value{state.Current.Refresh.Token, state.Candidate.Refresh.Token} {
		if value != "" {
			tokens = append(tokens, s.tokens[value])
		}
	}
	return tokens
}

func (x *exchange) Refresh(_ context.Context, call refresh.Call) refresh.Result {
	sent := x.tokens[call.Family.Refresh.Token]
	result := x.call(call, sent.login, func(answerAt time.Time) refresh.Result {
		x.note("%s sends %s as %s", x.name, string(sent.value), call.ID)
		refusal := refresh.Result{Outcome: refresh.Rejected, Reason: v1alpha1.ReasonRefreshTokenRejected, Cause: refresh.CauseTokenDead}
		client := x.facts.Spec.Client.ID
		if earlier := call.Family.Source.EarlierClient(client); earlier != nil && x.sabotage != noEarlierClient {
			client = earlier.ID
		}
		misdirected := client != rightClient || x.issuer != sent.issuer
		switch {
		case !misdirected || call.Family.IssuedAt.IsZero():
		case x.issuer != sent.issuer:
			x.violate(sentElsewhere)
		default:
			x.violate(sentAsOtherClient)
		}
		if x.now.Before(x.gatewayRefusesUntil) || misdirected {
			// A provider answers a wrong client, or another's token, as it would a dead token.
			if sent.refused = true; !misdirected && x.sabotage != everyRefusalIsEvidence {
				refusal.Cause = ""
			}
			return refusal
		}
		x.checkSend(sent)
		sent.outUntil = answerAt
		if sent.dead = sent.dead || sent.endsSession(); sent.dead {
			return refusal
		}
		if !sent.spent() && x.rotation != never {
			sent.previous, sent.current = sent.value, x.newToken("r", sent.login)
			x.rotations++
		}
		sent.home, sent.lastSender, sent.uses = x.tenant, x.tenant, sent.uses+1
		return x.grant(sent.login)
	})
	if result.Outcome == refresh.Unknown || result.Outcome == refresh.Succeeded {
		sent.unanswered = result.Outcome == refresh.Unknown
	}
	return result
}

func (x *exchange) Login(_ context.Context, call refresh.Call) refresh.Result {
	return x.call(call, &login{}, func(time.Time) refresh.Result {
		if x.now.Before(x.gatewayRefusesUntil) || x.facts.Spec.Client.ID != rightClient {
			return refresh.Result{Outcome: refresh.Transient, Reason: v1alpha1.ReasonProviderUnavailable}
		}
		entitled := x.tenant.entitled
		l := x.newLogin(x.tenant)
		x.made, x.tenant.newestLogin = l, l
		l.scopes, l.issuer = x.facts.Inputs.LoginSettings.Scopes, x.issuer
		if isGone := x.lastSeen.UID != x.tenant.uid(); isGone && refresh.Discarded(x.lastSeen, x.tenant.session) {
			x.tenant.entitled = entitled
		}
		result := x.grant(l)
		if x.hasKey && x.confidential {
			// As with client credentials, every token then takes a login.
			result.Tokens.Refresh = ""
		}
		return result
	})
}

func (l *login) idToken() token.Value {
	return token.Value("e30." + base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"sub":%q,"sid":%d}`, l.account, l.number)) + ".x")
}

func (x *exchange) grant(l *login) refresh.Result {
	access := x.newToken("a", l)
	x.tokens[access].fromProvider = true
	return refresh.Result{Outcome: refresh.Succeeded, Lifetime: x.lifetime, Tokens: refresh.Tokens{Access: access, Refresh: l.current, ID: l.idToken()}}
}

func (x *exchange) call(call refresh.Call, l *login, serve func(answerAt time.Time) refresh.Result) refresh.Result {
	x.reach()
	sentAt, took := x.Now(), x.between(10*time.Millisecond, 300*time.Millisecond)
	if x.strikes(8) {
		took = x.between(5*time.Second, 9*time.Second)
	}
	result := refresh.Result{Outcome: refresh.Unknown, Reason: v1alpha1.ReasonProviderUnavailable}
	switch {
	case sentAt.After(call.SendBy) || x.strikes(10):
		result.Outcome = refresh.Transient
	case x.strikes(1):
		if x.hold {
			l.excuse("a request was lost")
		}
	case x.strikes(2):
		serve(x.now.Add(took))
		if x.hold || x.rotation == strict {
			l.excuse("a reply was lost")
		}
	default:
		result = serve(x.now.Add(took))
	}
	x.sleep(took)
	x.reach()
	x.note("%s hears %s for %s, with %s", x.name, result.Outcome, call.ID, string(result.Tokens.Refresh))
	result.SentAt, result.Endpoint = sentAt, x.facts.Spec.Origin
	return result
}

func (w *worker) revoke(families []refresh.TokenFamily) {
	for _, family := range families {
		if token := w.tokens[family.Refresh.Token]; token != nil {
			w.note("%s revokes %s", w.name, string(token.value))
			w.checkRevocation(token)
			token.dead = true
		}
	}
}
