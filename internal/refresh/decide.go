package refresh

import (
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// surroundings is what Process.Reconcile adds to the facts: about the state Secret, other sessions and the process itself.
type surroundings struct {
	// stateMissing is set if the state has just been made anew, because the Secret is missing or damaged.
	stateMissing bool
	createdAt    time.Time
	copies       []Copy
	// importOwners has the session with the right to each new import's refresh token.
	importOwners map[token.Fingerprint]types.NamespacedName

	process        processID
	newID          func() string
	busy, stopping bool
	claimTimers    claimTimers
}

// verdict is what decide returns.
type verdict struct {
	state  *State
	plan   Plan
	events []Event
	// logout has the tokens that a logout has just taken out of the state.
	logout *Logout
	claims claimWatch
}

// Event is something that a reconcile has done to the state, and that the status will not show.
type Event int

// The events.
const (
	// EventRolledBack: the state Secret was put back to an older version, and its tokens have been marked.
	EventRolledBack Event = iota + 1
	// EventLeftOriginal: a copy of another session's state has become a session of its own.
	EventLeftOriginal
	// EventAdopted: an import or a person's login, with an access token, has become the session.
	EventAdopted
)

// decider makes the changes of one call to decide, on its own copy of the state.
type decider struct {
	situation
	surroundings
	now time.Time

	// These are the facts' own, as far as this process acts on them. The imports are copies, which may be given a Problem.
	specImport, handover *Import
	logoutRequest        string

	verdict verdict
}

// decide makes every change to the state that needs no provider, and plans what follows. It reads and writes nothing.
func decide(state State, facts *Facts, around surroundings, now time.Time) verdict {
	d := decider{situation: situation{State: &state, facts: facts}, surroundings: around, now: now, logoutRequest: facts.Requests.Logout}
	d.specImport, d.handover = state.changedImport(facts).clone(), facts.Inputs.Handover.clone()
	d.verdict.claims.timers = around.claimTimers
	specImport, accessToken := d.specImport, state.Current.Access.Token

	// A suspended session does this too, because what shows its tokens to be out of date may be gone when it is resumed.
	d.compareWithNewerStates()
	if !facts.Spec.Suspended {
		d.applyChanges()
	}

	d.verdict.state, d.verdict.plan = &state, NewPlan(&state, facts, d.original)
	if specImport != nil {
		d.verdict.plan.ImportProblem = specImport.Problem
	}
	if state.HasAccessToken() && state.Current.Access.Token != accessToken {
		d.verdict.events = append(d.verdict.events, EventAdopted)
	}
	return d.verdict
}

// compareWithNewerStates marks the tokens that a newer version of this state may have spent. That version may be one
// that the status has seen, or a copy in another session.
func (d *decider) compareWithNewerStates() {
	observed := &d.facts.Observed
	rolledBack := !d.stateMissing && d.RolledBack(observed)
	if rolledBack {
		d.markRolledBack(d.facts, d.newID)
		d.verdict.events = append(d.verdict.events, EventRolledBack)
	}
	// Without this, a state that was put back would count as rolled back again at every reconcile.
	d.Generation = max(d.Generation, observed.generationOf(d.State))
	isOwnFirstVersion := d.Owner == d.facts.Session.String() && d.Generation == 1
	if rolledBack && isOwnFirstVersion {
		// A stalled process may have created this state after a newer one was deleted, so there is no generation to catch up with.
		// A copy from before its tokens were marked as spent would then count as equally new, and clear that mark.
		d.Generation++
	}

	ours := Copy{Session: d.facts.Session, State: d.State, CreatedAt: d.createdAt}
	d.original = ours.findOriginal(d.copies, d.newID)

	justLost := d.stateMissing && d.Lost && !d.facts.Spec.Suspended
	if rolledBack || justLost {
		d.suspectImport()
	}
}

// applyChanges carries out requests, imports and the passing of time.
func (d *decider) applyChanges() {
	before := *d.State
	d.catchUpWithStatus(&d.facts.Observed)
	d.withholdDistrustedToken()
	d.dropEarlierImportsTokens()
	d.refuseWrongAccounts()
	d.refuseDuplicates()
	if d.stopping {
		// This process could not tell the provider of a logout, so it leaves that to the next leader. A login may have come
		// after the logout, so it has to wait too.
		d.logoutRequest, d.specImport, d.handover = "", nil, nil
	}
	if d.leaveOriginal() {
		d.verdict.events = append(d.verdict.events, EventLeftOriginal)
	}
	if d.original == nil {
		d.verdict.claims = d.reviewClaims()
	}

	d.verdict.logout = d.takeLogoutAndImports()
	d.dropTokensOfGoneParent()
	d.promoteCandidate()
	if d.original == nil {
		d.assumeSettings(d.facts.Inputs.LoginSettings, d.facts.Inputs.ClientCredentials, d.now)
		d.Current.followUpstream(d.facts)
	}
	d.keepIrreplaceableToken()
	d.Current.limitLifetime(&d.facts.Spec, d.now)
	d.resumeAfterLogout()
	d.endIfExpired()
	d.withholdAnotherProvidersToken()
	d.takeReport()
	d.takeWantedScopes()
	d.dismissRefreshRequest()
	if d.original == nil {
		d.raiseGenerationIfChanged(&before, d.facts)
	}
}

// endIfExpired ends a session whose access token is gone, and which has nothing that it may send for another.
func (d *decider) endIfExpired() {
	if d.HasEnded() && d.HasAccessToken() {
		// The token stayed published for a login to follow, which may have been refused since.
		d.endUnlessLoginFollows(d.End, d.facts)
	}
	if d.HasAccessToken() && d.now.Before(d.Current.Access.ExpiresAt) {
		return
	}
	switch {
	case d.holdHasOutlastedAccessToken():
		d.endUnlessLoginFollows(End{Reason: v1alpha1.ReasonOutcomeUnknown, At: d.now}, d.facts)
	case d.Current.Refresh.Token != "" || d.facts.Spec.CanLogIn:
	case d.HasAccessToken():
		d.end(End{Reason: v1alpha1.ReasonNoRefreshToken, At: d.now})
	case d.isRecovering():
		d.end(End{Reason: v1alpha1.ReasonStateLost, At: d.now})
	}
}

// holdHasOutlastedAccessToken is asked once the state has no valid access token. It reports whether a held refresh token
// now ends the session.
func (d *decider) holdHasOutlastedAccessToken() bool {
	if !d.Current.IsHeld(d.facts) || d.original != nil || d.End.Reason == v1alpha1.ReasonOutcomeUnknown {
		return false
	}
	if d.isRecovering() {
		// After a rollback, the token Secret has a newer access token than the state. Workloads keep that until it expires,
		// or until a login replaces it.
		return !d.facts.Spec.CanLogIn && !d.now.Before(d.facts.Observed.publishedUntil())
	}
	return true
}

// dismissRefreshRequest answers a request that cannot lead to a call, so that nobody waits for it.
func (d *decider) dismissRefreshRequest() {
	request := d.facts.Requests.Refresh
	if d.Handled.Refresh.isNew(request) && NewPlan(d.State, d.facts, d.original).NextCall.Kind == "" {
		d.Handled.Refresh.add(request)
	}
}
