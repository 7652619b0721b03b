package simulation

import (
	"context"
	"fmt"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

const origin = "https://provider.test"

type rotation int

const (
	strict rotation = iota
	takesPrevious
	never
)

// login is one session at the provider.
type login struct {
	current, previous refresh.Token
	dead              bool
}

func (s *scenario) newToken(kind string) refresh.Token {
	s.issued++
	return refresh.Token(fmt.Sprint(kind, s.issued))
}

func (s *scenario) newLogin() refresh.Token {
	token := s.newToken("r")
	s.logins[token] = &login{current: token}
	return token
}

// exchange is one exchange's provider and observer.
type exchange struct {
	*operator
	store *store
}

func (x exchange) Refresh(_ context.Context, call refresh.Call) refresh.Result {
	token := call.Chain.Refresh
	return x.call(call, func(answerAt time.Time) refresh.Result {
		l := x.logins[token]
		x.note("%s sends %s as %s", x.name, string(token), call.ID)
		if x.outUntil[token].After(x.now) {
			x.violate("a token was sent by two operators at once")
		}
		x.outUntil[token] = answerAt
		if token != l.current {
			if x.intent.Hold {
				x.violate("a spent token was resent under Hold")
			}
			l.dead = l.dead || x.rotation == strict || token != l.previous
		}
		if l.dead {
			return refresh.Result{Outcome: refresh.Rejected, Reason: v1alpha1.ReasonRefreshTokenRejected}
		}
		if token == l.current && x.rotation != never {
			l.previous, l.current = token, x.newToken("r")
			x.logins[l.current] = l
		}
		return x.grant(l.current)
	})
}

func (x exchange) Login(_ context.Context, call refresh.Call) refresh.Result {
	return x.call(call, func(time.Time) refresh.Result { return x.grant(x.newLogin()) })
}

func (x exchange) grant(token refresh.Token) refresh.Result {
	return refresh.Result{Outcome: refresh.Succeeded, Lifetime: x.lifetime, Tokens: refresh.Tokens{Access: x.newToken("a"), Refresh: token}}
}

func (x exchange) call(call refresh.Call, serve func(answerAt time.Time) refresh.Result) refresh.Result {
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
		x.excuse(x.intent.Hold, "a request was lost")
	case x.strikes(2):
		serve(x.now.Add(took))
		x.excuse(x.intent.Hold || x.rotation == strict, "a reply was lost")
	default:
		result = serve(x.now.Add(took))
	}
	x.sleep(took)
	x.reach()
	x.note("%s hears %s for %s, with %s", x.name, result.Outcome, call.ID, string(result.Tokens.Refresh))
	result.SentAt, result.Endpoint = sentAt, origin
	return result
}

func (x exchange) Answered(refresh.Result) { x.store.answered = true }
func (x exchange) RefreshRequest() string  { return x.intent.RefreshRequest }
func (exchange) Slow(string)               {}
func (exchange) CommitFailed(error)        {}
