package refresh

import "time"

// Plan is all that follows from a state and the facts: what happens next, when, and why. The status reports it.
type Plan struct {
	// Session is the decision about the session's own tokens, and Candidate that about an import that is being tried. They
	// are made for a suspended session too, which acts on neither.
	Session, Candidate Decision
	// NextCall is the next call for an access token, if one can be made.
	NextCall ScheduledCall

	// HeldExchange names the exchange whose refresh token a person may ask to resend, if any.
	HeldExchange string
	// Original is set if the state is a copy of that session's.
	Original *Copy
	// ImportProblem says why the spec's import cannot be taken.
	ImportProblem *Problem
}

// ScheduledCall is an exchange and its time. With no kind there is none, and with no time it is due at once.
type ScheduledCall struct {
	Kind ExchangeKind
	At   time.Time
}

// NewPlan returns the plan for a state as it is. original is set if the state is a copy of another session's.
func NewPlan(state *State, facts *Facts, original *Copy) Plan {
	s := situation{state, facts, original}
	plan := Plan{Session: s.decide(sessionChecks), Candidate: s.decide(candidateChecks), Original: original}
	plan.NextCall, plan.HeldExchange = s.nextCall(plan.Session.Action), s.heldExchange(plan.Session)
	if offer := state.changedImport(facts); offer != nil {
		plan.ImportProblem = offer.Problem
	}
	return plan
}

func (s situation) nextCall(action ExchangeKind) ScheduledCall {
	if s.facts.Spec.Suspended {
		return ScheduledCall{}
	}
	var next ScheduledCall
	if action != "" && s.facts.Inputs.Blocker(action) == nil {
		next = ScheduledCall{action, s.dueAt(action)}
	}
	// After a change to the scopes, say, the operator logs in again. Until that has worked, the session is refreshed as ever.
	if s.LoginIsOutdated(s.facts) && s.canLogIn(s.facts) && s.facts.Inputs.Blocker(KindLogin) == nil {
		login := ScheduledCall{KindLogin, s.Login.Failure.retryAt(s.facts)}
		if next.Kind == "" || login.At.Before(next.At) {
			return login
		}
	}
	return next
}

// dueAt returns when the session's next exchange is due. Zero means at once.
func (s situation) dueAt(kind ExchangeKind) time.Time {
	var atOnce time.Time
	current, facts := &s.Current, s.facts
	switch {
	case s.Handled.Refresh.isNew(facts.Requests.Refresh):
		return atOnce
	case kind == KindRefresh && current.Failure.Count > 0:
		return current.retryAt(facts)
	case kind == KindRefresh && current.Refresh.Usage.isOutdatedByNewerState():
		// The access token is as out of date as the refresh token, so the provider may have ended it.
		return atOnce
	case kind == KindLogin && s.Login.Failure.Count > 0 && s.Login.Failure.Outcome != Rejected:
		return s.Login.Failure.retryAt(facts)
	case kind == KindLogin && current.Refresh.Token != "":
		// The refresh token may not be sent. Waiting for the schedule would leave no time to get over a failed login.
		return atOnce
	case s.HasEnded(), s.LoginRace != "", s.hasAnotherProvidersToken(&facts.Spec), s.credentialsUntried(facts):
		return atOnce
	case current.needsTokenForUpstream(facts):
		return atOnce
	case s.accessTokenWasReported():
		return earlier(current.refreshAt(&facts.Spec), s.Reports.DueAt)
	default:
		return current.refreshAt(&facts.Spec)
	}
}

// heldExchange offers one token at a time for a resend, and a copy none.
func (s situation) heldExchange(session Decision) string {
	switch {
	case s.original != nil:
		return ""
	case s.Current.IsHeld(s.facts):
		return s.Current.Refresh.ExchangeID
	case s.Candidate.IsHeld(s.facts):
		return s.Candidate.Refresh.ExchangeID
	case session.Action == "" && s.Current.StillRejected(s.facts):
		return s.Current.Failure.ResendID
	case s.Candidate.StillRejected(s.facts):
		return s.Candidate.Failure.ResendID
	default:
		return ""
	}
}

// nextExchange returns the next exchange to start: the next call or the trial of an import, whichever comes first and is
// not under way already.
func (p *Plan) nextExchange(state *State, facts *Facts) ScheduledCall {
	if facts.Spec.Suspended {
		return ScheduledCall{}
	}
	next := p.NextCall
	if state.Current.isClaimed() || state.Login.isClaimed() {
		next = ScheduledCall{}
	}
	if p.Candidate.Action != "" && facts.Inputs.Blocked == nil && !state.Candidate.isClaimed() {
		trial := ScheduledCall{KindImport, state.Candidate.retryAt(facts)}
		if next.Kind == "" || !trial.At.After(next.At) {
			return trial
		}
	}
	return next
}
