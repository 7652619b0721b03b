package refresh

// A login with client credentials, a key or another token spends nothing, so it needs no claim. That saves one of its three
// writes. The lease normally keeps two processes from logging in at once, but it cannot be relied on.
//
// So suppose that two leaders do log in at once. Each commit is conditional, and the second finds the first one's token. At some
// providers a new token ends the last, and neither process knows which was issued later. So the second stores no token. It notes
// the race in State.LoginRace, which makes one more login due at once. That login takes a claim, so only one process makes it.
// A login that gets no answer is treated alike, since the provider may have issued a token to it.

// needsClaim reports whether an exchange of this kind must write a claim before its call.
func (s *State) needsClaim(kind ExchangeKind, spec *Spec) bool {
	return kind != KindLogin || !spec.LoginSpendsNothing || s.LoginRace != ""
}

// loginRelationTo is relationTo for a login. ok is false if the state has dropped the login, or is another state.
func (e *startedExchange) loginRelationTo(state *State, result *Result) (_ relation, ok bool) {
	before := e.before
	sameTokens := state.Generation == before.Generation && state.Revision == before.Revision
	sameLogout := state.Handled.Logout.Last() == before.Handled.Logout.Last()
	untouched := e.unclaimed && sameTokens && sameLogout && !state.Login.isClaimed()
	sameFailure := state.Login.Failure.Count == before.Login.Failure.Count && state.Login.Failure.RetryAt.Equal(before.Login.Failure.RetryAt)

	// An earlier try of this very commit may have landed although it reported an error.
	alreadyStored := state.Current.Access.Token == result.Tokens.Access && state.Current.IssuedAt.Equal(result.SentAt)
	hasOwnLogin := state.IsWorking() && state.Current.Source.Import == "" && !state.Current.IssuedAt.Equal(before.Current.IssuedAt)
	anothersToken := hasOwnLogin && !alreadyStored
	anotherLogin := state.Login.isClaimed() || anothersToken

	switch {
	case state.Login.Claim.ID == e.claim.ID, untouched && sameFailure:
		return claimStands, true
	case untouched && result.Outcome == Succeeded && state.Login.Failure.Outcome == Unknown:
		// Another login got no answer, but the provider may have issued a token to it, after this one's.
		return loginRaced, true
	case untouched && result.Outcome == Unknown && state.Login.Failure.Outcome != Unknown:
		// A third login may be about to store its token, and the stored failure would not tell it of this one.
		return loginRaced, true
	case untouched:
		return anotherLoginFailed, true
	case anotherLogin && e.facts.Spec.LoginSpendsNothing:
		return loginRaced, true
	default:
		return superseded, false
	}
}

// noteRace makes one more login due.
func noteRace(c *commit) bool {
	if c.state.LoginRace == c.claim.ID {
		return false
	}
	c.state.LoginRace = c.claim.ID
	return true
}
