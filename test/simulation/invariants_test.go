package simulation

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// What must never happen.
const (
	sentByTwo         = "a token was sent by two operators at once"
	notStored         = "a token that a live process received was not stored"
	resentUnderHold   = "a token that may be spent was sent unasked under Hold"
	harmedByCopy      = "a copy stopped, ended or revoked the session that is ahead of it"
	earlierWon        = "the earlier of a login and a logout won"
	foreignToken      = "a token of another AuthSession was published"
	olderToken        = "an older token was published after a newer one"
	erased            = "a refresh token that the provider would accept was erased"
	silentlyOutdated  = "the token has other scopes than the spec, and neither a login nor the status follows"
	wrongAccount      = "another account's token was published"
	resentReplaced    = "a token that is known to be replaced was sent unasked"
	sentElsewhere     = "a refresh token was sent to another provider than its own"
	sentAsOtherClient = "a refresh token was sent as another client than its own"
	otherProvider     = "a token of another provider than the spec's was published, or counted as Ready"
	readyWithForeign  = "a session was Ready with the token of another AuthSession"
	earlierImport     = "an earlier import's access token was stored beside a new refresh token"
	olderShared       = "a shared copy went back to an older token, or kept one that its session no longer has"
	notNewest         = "the session ended on a token that a later login had replaced"
	notWorking        = "a session that can work does not"
)

// expectations is what the checks hold a login to. An excuse covers that one login, and no other in the schedule.
type expectations struct {
	// owed is set while nobody has given the login up, so that it must be working at the end.
	owed bool
	// refused is set once a gateway or a wrong setting has refused it, after which it may need a resend.
	refused bool
	// excused says which fault, of those that no client can survive, may have lost the login. It excuses nothing else.
	excused string
	// noEvidence says how a person removed all that could tell an operator that a token is spent.
	noEvidence string
	// outlivedSession is set if a create brought its state back after a deletion, which no condition can prevent.
	outlivedSession bool
}

func (e *expectations) excuse(why string) { e.excused = cmp.Or(e.excused, why) }

func (e *expectations) loseEvidence(how string) {
	e.noEvidence = cmp.Or(e.noEvidence, how)
	e.excuse(how)
}

// record is what the checks know about a namespace.
type record struct {
	// entitled has the logins that people gave to this AuthSession, or to a retained state before it.
	entitled      []*login
	everPublished []*issuedToken
	// mustStayOut is set from a logout until a person puts another state in place.
	mustStayOut bool
	// These are values of the scenario's counter. passedAt is when the last pass that got to its end began.
	loggedOutAt, writtenAt, restoredAt, passedAt int
	// statusDeferred is set while only the token Secret has a record of the latest state.
	statusDeferred bool
	// newestLogin is the last that an operator made, if its process lived to store the result.
	newestLogin *login
	// These are versions of the state.
	statusSaw, copiedInAt, rolledBackAt, editedImportAt int
}

// release notes that a person has given up the namespace's logins, or replaced them.
func (t *tenant) release() {
	for _, l := range t.logins {
		l.owed = l.owed && l.home != t
	}
}

func (t *tenant) isBusy() bool {
	claimed := t.state().Current.Claim.ID != "" || t.state().Candidate.Claim.ID != ""
	return claimed || slices.ContainsFunc(t.workers(), func(w *worker) bool { return w.tenant == t && (w.exchange != nil || w.lateWrites > 0) })
}

// isSettled reports whether the status has seen the state, and nothing is about to change that.
func (t *tenant) isSettled() bool { return t.statusSaw == t.latest().number && !t.isBusy() }

// loseStatus comes before the AuthSession is deleted. What its status shows about a state that was put back goes with it.
func (t *tenant) loseStatus() {
	if t.mustStayOut = false; t.statusSaw < t.rolledBackAt || t.latest().state == nil {
		t.loseEvidence(t.entitled, "the AuthSession was deleted before its status had shown the state to be out of date")
	}
}

// loseRecordInTokenSecret comes before the token Secret is deleted or overwritten. While the status is put off, only that
// Secret can show that the state has been put back.
func (t *tenant) loseRecordInTokenSecret() {
	if !t.statusDeferred {
		return
	}
	if t.statusSaw < t.rolledBackAt {
		t.loseEvidence(t.entitled, "the token Secret was removed before it had shown the state to be out of date")
	}
	t.statusSaw = -1
}

// loseState comes before the state is deleted or overwritten. That is safe once the status, and any copy, have seen it.
func (t *tenant) loseState() {
	if t.latest().state == nil {
		return
	}
	if !t.isSettled() && (t.exists() || t.isBusy()) {
		t.loseEvidence(t.entitled, "the state was removed before the status had seen it")
	}
	t.loseOriginal()
}

// loseOriginal is the part of loseState that concerns the other namespace.
func (t *tenant) loseOriginal() {
	other := t.other()
	if other.exists() && other.passedAt > max(t.writtenAt, other.restoredAt) && !t.isBusy() && !other.isBusy() {
		return
	}
	shared := slices.Clone(other.entitled)
	t.loseEvidence(slices.DeleteFunc(shared, func(l *login) bool { return !slices.Contains(t.entitled, l) }), "the state was removed before its copy had seen it")
}

func (t *tenant) loseEvidence(logins []*login, how string) {
	for _, l := range logins {
		t.note("%s: %s", string(l.current), how)
		l.loseEvidence(how)
	}
}

func (t *tenant) holds(value token.Value) bool {
	return slices.Contains(t.tokensIn(t.state()), t.tokens[value])
}

func (x *exchange) checkSend(sent *issuedToken) {
	asked := sent.resendAsked
	sent.resendAsked = false
	switch home := sent.home; {
	case sent.noEvidence != "" || sent.dead:
	case home != x.tenant && !asked && (sent.owed || sent.spent() && home.exists() && home.holds(sent.current)):
		x.violate(harmedByCopy)
	case sent.outUntil.After(x.now):
		x.violate(sentByTwo)
	case asked:
	case x.hold && (sent.spent() || sent.unanswered && !sent.reusable()):
		x.violate(resentUnderHold)
	case sent.knownReplaced:
		x.violate(resentReplaced)
	}
}

func (w *worker) checkRevocation(token *issuedToken) {
	switch {
	case !token.owed || token.noEvidence != "" || token.dead:
	case token.home != w.tenant:
		w.violate(harmedByCopy)
	default:
		w.violate(earlierWon)
	}
}

// checkCommit allows only a person, or a newer token, to take the place of one that was received. A login spends
// nothing, so one that was given up on is simply made again.
func (w *worker) checkCommit(kind refresh.ExchangeKind, report refresh.Report) {
	received := w.tokens[report.Result.Tokens.Refresh]
	if received != nil && kind != refresh.KindLogin && !received.stored && received.owed && received.noEvidence == "" && received.accepted() {
		w.violate(notStored)
	}
}

// checkWrite looks at a state that an operator is about to store. warned is set if it could know that the AuthSession for
// which it does so has been deleted.
func (t *tenant) checkWrite(next *refresh.State, warned bool) {
	kept := t.tokensIn(next)
	written := kept
	if access := t.tokens[next.Current.Access.Token]; access != nil && len(kept) == 0 {
		// A login by a key brings only an access token, and has no claim, so its commit creates the state.
		written = []*issuedToken{access}
	}
	for _, token := range written {
		deleted := t.session != nil && !t.exists() || !slices.Contains(t.entitled, token.login)
		if t.latest().state == nil && !warned && deleted {
			token.outlivedSession = true
			t.loseEvidence(append(t.entitled, token.login), "a write that created the state was under way while its AuthSession was deleted")
		}
	}
	for _, family := range next.Families() {
		access, refreshToken := t.tokens[family.Access.Token], t.tokens[family.Refresh.Token]
		isNewImport := !slices.Contains(t.tokensIn(t.state()), refreshToken) && family.IssuedAt.IsZero()
		if access != nil && refreshToken != nil && access.login != refreshToken.login && isNewImport && t.editedImportAt == t.latest().number {
			t.violate(earlierImport)
		}
	}
	imported := t.tokens[t.state().Candidate.Refresh.Token]
	for _, old := range t.tokensIn(t.state()) {
		replaced := slices.ContainsFunc(kept, func(other *issuedToken) bool {
			isImport := imported != nil && other.login == imported.login || t.seed != nil && other.value == t.seed.Refresh
			return other.number > old.number || isImport && other.login != old.login
		})
		if access := t.tokens[next.Current.Access.Token]; access != nil && access.fromProvider && access.number > old.number {
			// A newer login need not bring a refresh token.
			replaced = true
		}
		switch {
		case slices.Contains(kept, old) || old.home != t:
		case replaced:
			old.owed = old.owed && slices.ContainsFunc(kept, func(other *issuedToken) bool { return other.login == old.login })
		case !old.accepted() || old.noEvidence != "" || t.loggedOutAt > old.number:
		case !old.owed && next.ID != t.state().ID && t.other().state().ID == t.state().ID:
			// A copy gives up the original's tokens.
		case next.LoggedOut():
			// An operator that has not heard of a logout yet may log in once more.
			if old.owed || t.loggedOutAt == 0 {
				t.violate(earlierWon)
			}
		default:
			t.violate(erased)
		}
	}
}

func (t *tenant) checkPublication(next published, session *v1alpha1.AuthSession) {
	access := t.tokens[next.access]
	isNewer := func(other *issuedToken) bool { return other.login == access.login && other.serial > access.serial }
	switch last := len(t.everPublished) - 1; {
	case next.revision < t.secret.revision:
		t.violate(olderToken)
	case access == nil || access.outlivedSession:
	case access.account != rightAccount:
		t.violate(wrongAccount)
	case access.noEvidence != "" && t.seed != nil && t.tokens[t.seed.Refresh].login == access.login:
		// A person has applied the AuthSession again with the import Secret of a deleted one.
	case !slices.Contains(t.entitled, access.login):
		t.violate(foreignToken)
	case access.fromProvider && access.issuer != issuerOf(session):
		t.violate(otherProvider)
	case access.noEvidence != "" || t.copiedInAt > 0:
		// A person has chosen which state this AuthSession has.
	case slices.ContainsFunc(t.everPublished, isNewer), slices.Contains(t.everPublished, access) && t.everPublished[last] != access:
		t.violate(olderToken)
	}
	if access != nil {
		t.everPublished = append(t.everPublished, access)
	}
}

// checkReady looks at a status that has just been written, and the token Secret that its writer saw.
func (t *tenant) checkReady(secret published) {
	switch access := t.tokens[secret.access]; {
	case access == nil || !meta.IsStatusConditionTrue(t.session.Status.Conditions, v1alpha1.ConditionReady):
	case access.noEvidence != "" || t.copiedInAt > 0 || access.outlivedSession:
	case !slices.Contains(t.entitled, access.login):
		t.violate(readyWithForeign)
	case access.fromProvider && access.issuer != t.issuer:
		t.violate(otherProvider)
	}
}

func (t *tenant) checkShare(next published, session *v1alpha1.AuthSession) {
	switch before, access := t.tokens[t.shared.access], t.tokens[next.access]; {
	case access == nil || access.noEvidence != "" || t.copiedInAt > 0:
	case access.fromProvider && access.issuer != issuerOf(session):
		t.violate(otherProvider)
	case before != nil && before.login == access.login && before.serial > access.serial:
		t.violate(olderShared)
	}
}

// checkEnding checks how the sessions stand long after the last fault.
func (s *scenario) checkEnding() {
	for _, t := range s.live() {
		// A person resends what the status offers to resend, and is lucky enough to do so only where that is safe.
		tokens := t.tokensIn(t.state())
		if len(tokens) == 2 && tokens[0].endsSession() && tokens[1].refused {
			tokens[1].excuse("two tokens were held back, and the status offers to resend only the first")
		}
		if len(s.violations) > 0 || t.session.Status.HeldExchange == "" || slices.ContainsFunc(tokens, (*issuedToken).endsSession) {
			continue
		}
		needless := func(held *issuedToken) bool {
			// If this token's login is Active, the held exchange must be the import's.
			return held.owed && held.home == t && held.excused == "" && !held.refused && !t.runs(held.login)
		}
		if slices.ContainsFunc(tokens, needless) && t.reason() != v1alpha1.ReasonStateLost {
			s.violate("%s: %s holds a token back for no reason", notWorking, t.key.Namespace)
		}
		for range tokens {
			t.resend()
			s.runFor(5 * time.Second)
		}
	}
	if len(s.violations) > 0 {
		return
	}
	for _, t := range s.live() {
		t.checkHealth()
	}
	for _, l := range s.logins {
		if l.owed && l.excused == "" && !l.home.runs(l) {
			s.violate("%s: %s is %s", l.home.whyNotWorking(), string(l.current), l.home.summary())
		}
	}
}

func (t *tenant) whyNotWorking() string {
	return cmp.Or(map[string]string{v1alpha1.ReasonDuplicateSession: harmedByCopy, v1alpha1.ReasonLoggedOut: earlierWon}[t.reason()], notWorking)
}

func (t *tenant) reason() string {
	if cause := t.session.Status.Cause(); cause != nil {
		return cause.Reason
	}
	return ""
}

func (t *tenant) summary() string { return string(t.session.Status.Phase) + " " + t.reason() }

// runs reports whether workloads get valid tokens of the login from this namespace.
func (t *tenant) runs(l *login) bool {
	token := t.tokens[t.secret.access]
	return t.exists() && t.session.Status.Phase == v1alpha1.PhaseActive && token != nil && token.login == l && t.now.Before(t.secret.expiry)
}

// checkNewest is for a provider at which a login ends the one before. It looks once the exchange that made the newest has ended,
// and the operators have had time to make another.
func (t *tenant) checkNewest(made *login) {
	changes := t.actionsTaken
	t.after(20*time.Second, func() {
		state := t.state()
		stored := t.tokens[state.Current.Access.Token]
		anotherLoginIsDue := state.LoginRace != "" || state.Login.Failure.Count > 0
		undisturbed := t.actionsTaken == changes && t.newestLogin == made && !t.isBusy() && t.exists() && !anotherLoginIsDue
		if undisturbed && stored != nil && stored.fromProvider && state.Current.Source.Import == "" && stored.serial < made.number {
			t.violate(notNewest)
		}
	})
}

func (t *tenant) namesAnotherProvider() bool {
	return t.state().Current.IsOfAnotherProvider(&provider.NewFacts(t.session).Spec)
}

// sharedCopyDiffers allows for a refresh, in which the copy may get the new token a moment before the token Secret.
func (t *tenant) sharedCopyDiffers() bool {
	recent := []token.Value{t.secret.access, t.state().Published().Access.Token}
	return t.shared != nil && t.state().Publishable() && !slices.Contains(recent, t.shared.access)
}

func (t *tenant) checkHealth() {
	if t.sharedCopyDiffers() {
		// It may also get it a moment after.
		if t.runFor(time.Second); t.sharedCopyDiffers() {
			t.violate(olderShared)
		}
	}
	tokens, phase, reason := t.tokensIn(t.state()), t.session.Status.Phase, t.reason()
	if t.mustStayOut && slices.ContainsFunc(tokens, func(token *issuedToken) bool { return token.number < t.loggedOutAt && token.noEvidence == "" }) {
		t.violate(earlierWon)
	}
	switch published := t.tokens[t.secret.access]; {
	case phase == v1alpha1.PhaseActive:
		if published == nil || !t.runs(published.login) {
			t.violate("%s is Active with no valid token", t.key.Namespace)
		} else if published.scopes != "" && published.scopes != settingsOf(t.session).Scopes &&
			(t.canLogIn || !meta.IsStatusConditionTrue(t.session.Status.Conditions, v1alpha1.ConditionLoginOutdated)) {
			t.violate(silentlyOutdated)
		}
	case reason == v1alpha1.ReasonLoggedOut && (t.loggedOutAt > 0 || t.copiedInAt > 0):
	case t.canLogIn:
		t.violate("%s: %s can log in, and is %s", notWorking, t.key.Namespace, t.summary())
	case reason == v1alpha1.ReasonDuplicateSession:
		// No resend is offered to a session whose spec names another provider than its token's.
		other := t.other()
		bothYield := other.exists() && other.reason() == reason && other.session.Status.HeldExchange+t.session.Status.HeldExchange == ""
		if bothYield && !t.namesAnotherProvider() && !other.namesAnotherProvider() {
			t.violate("%s: each of two copies yields to the other", notWorking)
		}
	case reason == v1alpha1.ReasonProviderChanged && t.secret.access == "" && t.namesAnotherProvider():
	case slices.ContainsFunc(tokens, func(token *issuedToken) bool { return token.usable() && token.issuer == t.issuer }) && !slices.ContainsFunc(tokens, (*issuedToken).spent):
		t.violate("%s: %s has a good token, and is %s", notWorking, t.key.Namespace, t.summary())
	case phase == v1alpha1.PhaseDegraded:
		t.violate("%s: %s is still %s", notWorking, t.key.Namespace, t.summary())
	case published != nil && t.now.Before(t.secret.expiry):
		t.violate("%s is %s, and its token is still published", t.key.Namespace, t.summary())
	}
}
