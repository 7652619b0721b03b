package refresh

import (
	"cmp"
	"slices"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
)

// Between an exchange's claim and its commit, anything may happen to the state: a logout, a new login, a restore from a
// backup, or another process that gives up waiting. The commit finds out what happened (a relation), sorts the provider's
// answer (an answer), and looks the two up in commitTable. So a late commit still saves a session, but never rolls one
// back or undoes a logout, and a commit that is repeated changes nothing.

// relation says what has happened to the state since an exchange claimed it.
type relation int

const (
	// claimStands: the state still has this exchange's claim or, for a login that needs none, is unchanged. This is the
	// routine case.
	claimStands relation = iota
	// restoredBeforeClaim: the Secret was put back to the version just before the claim, so it has no record of the request.
	restoredBeforeClaim
	// claimAbandoned: another process gave up waiting for this exchange. The state still has the token that was sent.
	claimAbandoned
	// claimedByAnother: another process gave up waiting, and is now sending the same token.
	claimedByAnother
	// refreshedByAnother: a later exchange has stored a new access token, and the provider left the refresh token as it was.
	refreshedByAnother
	// tokenGivenUp: the state has dropped the token that was sent, only because this result was missing. Either another
	// process sent it again and was rejected, or the state was lost.
	tokenGivenUp
	// anotherLoginFailed: a login that needs no claim finds only that another has failed meanwhile.
	anotherLoginFailed
	// loginRaced: a login that spends nothing finds another's token or claim. See unclaimed.go.
	loginRaced
	// superseded: a logout, a newer login or a later refresh has taken the token's place.
	superseded
)

// answer is the kind of a provider's result, as far as the commit tells them apart.
type answer int

const (
	// newToken: the reply has a new refresh token, whatever else is wrong with it, or it is a login that worked.
	newToken answer = iota
	// sameToken: a refresh worked, and the refresh token stays as it is.
	sameToken
	// refusedAccount: the call brought tokens of another account than spec.expectedAccount, and no refresh token to keep.
	refusedAccount
	// rejected: the provider does not take the token or password.
	rejected
	// noClearAnswer: the token may have been spent.
	noClearAnswer
	// nothingSpent: an outage, or a wrong setting.
	nothingSpent

	numberOfAnswers
)

// effect changes the state, and reports whether it did. They are in effects.go.
type effect func(*commit) (applied bool)

// commitTable is the safety argument for the commit. Down the first column: a new refresh token is the only one that still
// works, so it is stored unless a person or a newer token has replaced the session. In the last row: nothing undoes that.
var commitTable = [...][numberOfAnswers]effect{
	//                   newToken, sameToken, refusedAccount, rejected, noClearAnswer, nothingSpent
	claimStands:         {store, store, store, reject, markInDoubt, backOff},
	restoredBeforeClaim: {store, store, ignore, reject, markInDoubt, unmark},
	claimAbandoned:      {store, store, ignore, reject, markSpent, unmark},
	claimedByAnother:    {store, ignore, ignore, reject, ignore, unmark},
	refreshedByAnother:  {store, ignore, ignore, ignore, ignore, unmark},
	tokenGivenUp:        {store, ignore, ignore, ignore, ignore, ignore},
	anotherLoginFailed:  {store, ignore, ignore, ignore, ignore, ignore},
	loginRaced:          {noteRace, ignore, ignore, ignore, noteRace, ignore},
	superseded:          {ignore, ignore, ignore, ignore, ignore, ignore},
}

// startedExchange is what an exchange knows before its call.
type startedExchange struct {
	kind  ExchangeKind
	claim Claim
	// unclaimed is set if the claim is not written, and only gives the exchange its ID.
	unclaimed bool
	// sent is the family whose refresh token goes out. It is empty for a login.
	sent  TokenFamily
	facts *Facts
	// before is the state just before the claim.
	before *State
}

func startExchange(id string, kind ExchangeKind, state *State, facts *Facts) startedExchange {
	e := startedExchange{kind: kind, claim: Claim{ID: id}, unclaimed: !state.needsClaim(kind, &facts.Spec), facts: facts, before: state}
	if family := state.familyFor(kind); family != nil {
		e.sent = *family
	}
	if kind != KindImport && state.Handled.Refresh.isNew(facts.Requests.Refresh) {
		e.claim.Request = facts.Requests.Refresh
	}
	return e
}

// commit writes one exchange's result into a state.
type commit struct {
	*startedExchange
	state    *State
	relation relation
	// target says where in the state the exchange belongs now. An import may have become the session since the claim.
	target ExchangeKind
	result Result
	now    time.Time
}

// applyResult changes the state as commitTable says, and reports whether it did. latestRequest is a refresh request that
// came during the call, which new tokens answer too.
func (e *startedExchange) applyResult(state *State, result Result, latestRequest string, now time.Time) (applied bool) {
	c := commit{startedExchange: e, state: state, result: result, now: now}
	c.relation, c.target = e.relationTo(state, &result)
	c.dropChildsRefreshToken()
	c.refuseExpiredToken()
	c.refuseWrongAccount()
	if !commitTable[c.relation][c.answer()](&c) {
		return false
	}
	c.noteResend()
	state.TriedCredentials = cmp.Or(e.facts.Inputs.ClientCredentials, state.TriedCredentials)
	state.Handled.Refresh.add(e.claim.Request)
	if c.result.Outcome == Succeeded {
		state.Handled.Refresh.add(latestRequest)
	}
	return true
}

// withdrawClaim is the commit of an exchange that has sent nothing.
func (e *startedExchange) withdrawClaim(state *State) (applied bool) {
	c := commit{startedExchange: e, state: state}
	if c.relation, c.target = e.relationTo(state, &Result{}); c.relation == claimStands {
		state.Attempt(c.target).Claim = Claim{}
		return true
	}
	return commitTable[c.relation][nothingSpent](&c)
}

// relationTo works out what has happened to the state since the claim, and where in it the exchange belongs.
func (e *startedExchange) relationTo(state *State, result *Result) (_ relation, target ExchangeKind) {
	switch sent := e.sent.Refresh.Token; {
	case e.kind == KindLogin:
		if relation, ok := e.loginRelationTo(state, result); ok {
			return relation, KindLogin
		}
	case state.Current.Refresh.Token == sent:
		return e.relationToFamily(state, &state.Current), KindRefresh
	case state.Candidate.Refresh.Token == sent:
		return e.relationToFamily(state, state.familyFor(e.kind)), e.kind
	}
	if e.wasGivenUp(state) {
		return tokenGivenUp, e.kind
	}
	return superseded, e.kind
}

// relationToFamily is for a state that still has the refresh token that was sent.
func (e *startedExchange) relationToFamily(state *State, family *TokenFamily) relation {
	switch {
	case family.Claim.ID == e.claim.ID:
		return claimStands
	case !family.IssuedAt.Equal(e.sent.IssuedAt):
		return refreshedByAnother
	case family.isClaimed():
		return claimedByAnother
	case state.Generation == e.before.Generation:
		// Abandoning a claim raises the generation, so this state has never seen the claim.
		return restoredBeforeClaim
	default:
		return claimAbandoned
	}
}

// wasGivenUp reports whether the state lacks the token that was sent only for want of this exchange's result.
func (e *startedExchange) wasGivenUp(state *State) bool {
	sent := e.sent.Refresh.Token.Fingerprint()
	endedSession := sent != "" && sent == state.End.Token
	// An import of the wrong account has failed too, but is kept. A repeated commit must not replace a later token of it.
	isSuccessor := func(family TokenFamily) bool { return family.Refresh.Token != "" && family.Source.Import == sent }
	failedImport := e.kind == KindImport && sent == state.Imports.Failure.Token && !slices.ContainsFunc(state.Families(), isSuccessor)
	stateLost := state.Lost && !state.HasTokens()
	// The state was lost or put back, and now has a token that is no newer than the one that was sent.
	imported := state.Current.Source.Import
	isNewImport := imported != "" && !e.before.HasUsed(imported)
	hasOlderToken := state.Current.Refresh.Usage.isFromRestore() && !e.sent.Refresh.Usage.isOutdatedByNewerState() &&
		!state.Current.IssuedAt.After(e.sent.IssuedAt) && !isNewImport
	// A state that stands in for a lost one knows of a logout only from the status.
	loggedOutSince := e.before.Handled.Logout.isNew(state.Handled.Logout.Last())
	lacksToken := stateLost || hasOlderToken
	standsIn := lacksToken && !loggedOutSince
	return endedSession || failedImport || standsIn
}

// answer returns the column of commitTable.
func (c *commit) answer() answer {
	result, isLogin := &c.result, c.kind == KindLogin
	rotated := result.Tokens.Refresh != "" && result.Tokens.Refresh != c.sent.Refresh.Token
	switch wrongAccount := result.Reason == v1alpha1.ReasonWrongAccount; {
	case result.Outcome == Succeeded && (rotated || isLogin):
		return newToken
	case result.Outcome == Succeeded:
		return sameToken
	case wrongAccount && isLogin:
		// The operator can log in again once the spec is corrected, so the tokens are not worth keeping.
		return rejected
	case rotated && !c.replacesOutdatedLogin():
		return newToken
	case wrongAccount:
		return refusedAccount
	case result.Outcome == Rejected:
		return rejected
	case result.Outcome == Unknown:
		return noClearAnswer
	default:
		return nothingSpent
	}
}

// replacesOutdatedLogin reports whether this is a login beside a session that works, as after a change to the scopes. Half
// a reply must not replace that session.
func (c *commit) replacesOutdatedLogin() bool {
	return c.kind == KindLogin && c.before.LoginIsOutdated(c.facts)
}

// refuseExpiredToken turns a success into a failure if it only repeats an access token that has expired. As a success it
// would be refreshed again at once, for ever.
func (c *commit) refuseExpiredToken() {
	if c.result.Outcome != Succeeded {
		return
	}
	expiry, _ := c.state.Current.Access.expiryOf(c.result, &c.facts.Spec)
	if expiry.After(c.result.SentAt) {
		return
	}
	c.result.Outcome, c.result.Reason = Transient, v1alpha1.ReasonUnusableReply
	c.result.Detail = "the provider gave the same access token again, with no time left, request ID " + c.claim.ID
	if c.relation == claimStands {
		c.state.Current.Access.ExpiresAt = expiry
	}
}
