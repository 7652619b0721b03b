package simulation

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// What must never happen to a session that logs in with the token of another.
const (
	childOutlivesParent = "a child has a token, and its parent has none"
	childLeftBehind     = "a child has no valid token of its parent's login"
	needlessExchange    = "a parent's refresh cost its child a call"
	childHasRefresh     = "a child kept a refresh token"
	raceNotRetried      = "a refusal that raced with the parent's refresh was not tried again"
)

// child is that session. Its parent lives through the whole schedule, and both meet the same faults.
type child struct {
	stored    *refresh.State
	published published
	// origins has, for each of its tokens, the parent as it was when that was issued.
	origins map[token.Value]origin
	// racedAt is when the provider refused a token that the parent had just replaced, unless a call has followed. With two
	// operators, a call that overlaps the refused one and succeeds counts too: the child then has the token that it was after.
	racedAt time.Time
}

type origin struct {
	login *login
	// state and imported tell a login that a person has imported again, which the child may follow.
	state, imported token.Fingerprint
}

func (s *scenario) originOf(parentToken token.Value) origin {
	state := s.tenants[0].state()
	return origin{s.tokens[parentToken].login, state.ID, state.Current.Source.Import}
}

// childWorker is one operator's reconciles of the child, with its store, its cluster and its provider.
type childWorker struct {
	*operator
	memory refresh.Memory
	seen   *refresh.State
	parent published
}

func (*childWorker) session() *v1alpha1.AuthSession {
	session := &v1alpha1.AuthSession{}
	session.Namespace, session.Name, session.UID = namespaces[0], "child", "child"
	session.Spec.Provider.OIDC = &v1alpha1.OIDCProvider{Issuer: issuers[0]}
	session.Spec.Login = &v1alpha1.Login{TokenExchange: &v1alpha1.TokenExchange{SubjectTokenRef: &v1alpha1.ParentTokenRef{}}}
	return session
}

func (c *childWorker) run() {
	for {
		c.sleep(c.between(time.Second, 3*time.Second))
		c.seen, c.parent = c.child.stored, c.tenants[0].secret
		if c.parent.access == "" || c.faults || c.anyOperatorIsCutOff() {
			c.child.racedAt = time.Time{}
		} else if !c.child.racedAt.IsZero() && c.now.Sub(c.child.racedAt) > 30*time.Second {
			c.violate(raceNotRetried)
		}
		facts := c.facts()
		progress, err := c.core.Reconcile(ctx, refresh.Session{Store: c, Stored: c.seen, Facts: facts, Cluster: c, Memory: &c.memory})
		if err != nil {
			continue
		}
		if state := progress.State; state.MayPublish(facts) && state.Revision > c.child.published.revision {
			access := state.Published().Access
			c.child.published = published{revision: state.Revision, access: access.Token, expiry: access.ExpiresAt}
		}
		if progress.Due != "" {
			_, _ = c.core.Run(ctx, refresh.Exchange{
				Store: c, State: *progress.State, Kind: progress.Due, Facts: facts, Cluster: c, Provider: c, Observer: c,
			})
		}
	}
}

// anyOperatorIsCutOff reports whether a refusal may be waiting to be stored. It is tried again only after that.
func (s *scenario) anyOperatorIsCutOff() bool {
	isCutOff := func(o *operator) bool { return o != nil && s.now.Before(o.cutOffUntil) }
	return s.now.Before(s.awayUntil) || slices.ContainsFunc(s.processes, isCutOff)
}

func (c *childWorker) facts() *refresh.Facts {
	facts := provider.NewFacts(c.session())
	in := &facts.Inputs
	in.Fingerprint, in.ProviderSettings = "inputs", "provider"
	in.LoginSettings = refresh.LoginSettings{Client: "child", User: "exchange", Parent: "of " + c.parent.login}
	in.Parent = refresh.Parent{Token: c.parent.access.Fingerprint()}
	switch c.sabotage {
	case noParentLogin:
		in.LoginSettings.Parent = "any"
	case parentTokenAsLogin:
		in.LoginSettings.Parent = in.Parent.Token
	case noParentToken:
		in.Parent.Token = ""
	case oneParentToken:
		in.Parent.Token = "any"
	}
	if c.parent.access == "" {
		in.Parent, in.LoginSettings = refresh.Parent{Gone: c.sabotage != parentNeverGone}, refresh.LoginSettings{Client: "child"}
		in.LoginBlocked = &refresh.Problem{Reason: v1alpha1.ReasonParentHasNoToken}
	}
	return facts
}

// Login is at a provider that takes only the parent's latest token, and adds a refresh token to its reply.
func (c *childWorker) Login(context.Context, refresh.Call) refresh.Result {
	c.reach()
	result, from := refresh.Result{SentAt: c.Now(), Endpoint: "https://provider.test"}, c.originOf(c.parent.access)
	last := c.child.published
	hasTimeLeft := last.access != "" && last.expiry.Sub(c.now) > 6*time.Minute
	if hasTimeLeft && c.child.origins[last.access] == from && !c.faults && c.operators == 1 {
		c.violate(needlessExchange)
	}
	c.child.racedAt = time.Time{}
	issuedBefore := len(c.child.origins)
	c.sleep(c.between(0, 4*time.Second))
	switch {
	case c.strikes(10):
		result.Outcome, result.Reason = refresh.Unknown, v1alpha1.ReasonProviderUnavailable
	case c.parent.access != c.tenants[0].secret.access:
		result.Outcome, result.Reason = refresh.Misconfigured, v1alpha1.ReasonProviderMisconfigured
		if len(c.child.origins) == issuedBefore {
			c.child.racedAt = c.now
		}
	default:
		// Half of the children are due all the time, and the others never are.
		result.Outcome, result.Lifetime = refresh.Succeeded, []time.Duration{time.Minute, time.Hour}[c.seed%2]
		result.Tokens = refresh.Tokens{Access: token.Value(fmt.Sprint("c", c.next())), Refresh: "the child's own"}
		if c.child.origins == nil {
			c.child.origins = map[token.Value]origin{}
		}
		c.child.origins[result.Tokens.Access] = from
		c.child.racedAt = time.Time{}
	}
	c.note("%s exchanges %s for %q: %s", c.process, string(c.parent.access), string(result.Tokens.Access), result.Outcome)
	return result
}

func (c *childWorker) Refresh(context.Context, refresh.Call) refresh.Result {
	c.violate(childHasRefresh)
	return refresh.Result{Outcome: refresh.Transient}
}

func (c *childWorker) Load(context.Context) (*refresh.State, error) {
	if !c.reach() {
		return nil, errUnclear
	}
	c.seen = c.child.stored
	return c.seen, nil
}

func (c *childWorker) Save(_ context.Context, state refresh.State) error {
	expected := c.seen
	err := c.request(func() bool {
		if c.child.stored != expected {
			return false
		}
		if c.child.stored = &state; state.Current.Refresh.Token != "" {
			c.violate(childHasRefresh)
		}
		return true
	})
	if err == nil {
		c.seen = &state
	}
	return err
}

func (c *childWorker) Session(context.Context) (*v1alpha1.AuthSession, error) {
	return c.session(), nil
}

func (*childWorker) Copies(context.Context, []token.Fingerprint) ([]refresh.Copy, error) {
	return nil, nil
}

func (*childWorker) CreatedAt() time.Time                             { return time.Time{} }
func (*childWorker) Holders(token.Fingerprint) []types.NamespacedName { return nil }
func (*childWorker) Reserve(token.Fingerprint) types.NamespacedName   { return types.NamespacedName{} }
func (*childWorker) Slow(string)                                      {}
func (*childWorker) Stopping() bool                                   { return false }
func (*childWorker) Answered(refresh.Result)                          {}
func (*childWorker) CommitFailed(error)                               {}
func (*childWorker) RefreshRequest() string                           { return "" }
func (*childWorker) Discarded(context.Context) (bool, error)          { return false, nil }

// checkChild runs once the faults have stopped. The parent may just have changed, so the child gets a moment to follow.
func (s *scenario) checkChild() {
	if !s.hasChild || s.childsFault() == "" {
		return
	}
	s.runFor(15 * time.Second)
	if fault := s.childsFault(); fault != "" {
		s.violate("%s", fault)
	}
}

func (s *scenario) childsFault() string {
	parent, own := s.tenants[0].secret.access, s.child.published
	switch {
	case parent == "" && own.access != "":
		return childOutlivesParent
	case parent == "":
		return ""
	case own.access == "" || own.expiry.Before(s.now):
		return childLeftBehind
	}
	// The operator's own logins, which alone have scopes, are all of one account.
	then, now := s.child.origins[own.access].login, s.tokens[parent].login
	loginWasRepeated := then.scopes != "" && now.scopes != "" && then.issuer == now.issuer
	if then != now && !loginWasRepeated {
		return childLeftBehind
	}
	return ""
}

func withChild(seed uint64) schedule {
	plan := newSchedule(seed)
	plan.hasChild = true
	return plan
}

func TestAChildFollowsItsParent(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+max(*schedules/3, 1); seed++ {
		if len(play(withChild(seed), intact, false).violations) > 0 {
			plan := withChild(seed).shortest(func(simpler schedule) bool { return len(play(simpler, intact, false).violations) > 0 })
			s := play(plan, intact, true)
			t.Fatalf("%s\n\nSeed %d: %s. Its shortest schedule, which is traced above:\n%s", s.story(), seed, s.violations[0], plan)
		}
	}
}

func TestEachInvariantOfAChildCatchesASabotage(t *testing.T) {
	skipSearchIfShort(t)
	for violation, sabotage := range map[string]sabotage{
		childOutlivesParent: parentNeverGone, childLeftBehind: noParentLogin, needlessExchange: parentTokenAsLogin,
		childHasRefresh: noParentToken, raceNotRetried: oneParentToken,
	} {
		t.Run(violation, func(t *testing.T) {
			for seed := range uint64(500) {
				if slices.Contains(play(withChild(seed), sabotage, false).violations, violation) {
					return
				}
			}
			t.Fatal("no schedule reported it")
		})
	}
}
