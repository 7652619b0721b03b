package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

// actions are what people do, and what befalls the cluster and the provider.
var actions = []struct {
	name         string
	weight       int
	needsSession bool
	do           func(*tenant)
}{
	{"the API server goes away", 3, false, func(t *tenant) { t.awayUntil = t.now.Add(t.between(time.Second, 50*time.Second)) }},
	{"an operator is cut off", 2, false, func(t *tenant) { t.anyOperator().cutOff() }},
	{"an operator drains", 2, false, func(t *tenant) { t.anyOperator().drain() }},
	{"a gateway refuses every call", 1, false, func(t *tenant) { t.gatewayRefusesUntil = t.now.Add(t.between(time.Second, time.Minute)) }},
	{"an administrator ends the session", 1, true, (*tenant).endAtProvider},

	{"refresh", 2, true, func(t *tenant) { t.annotate(v1alpha1.RefreshRequestedAnnotation, fmt.Sprint(t.next())) }},
	{"resend", 1, true, (*tenant).resend},
	{"log in", 2, true, func(t *tenant) { t.handOver(true) }},
	{"import with the plugin", 1, true, func(t *tenant) { t.handOver(false) }},
	{"import from a Secret", 2, true, (*tenant).importFromSecret},
	{"import the other session's token", 1, true, (*tenant).importDuplicate},
	{"log out", 3, true, func(t *tenant) { t.logOut("") }},
	{"suspend or resume", 1, true, func(t *tenant) { t.change(func(s *v1alpha1.AuthSession) { s.Spec.Suspend = !s.Spec.Suspend }) }},
	{"mistype or correct the client ID", 1, true, (*tenant).toggleClientID},
	{"change the scopes", 2, true, (*tenant).toggleScopes},
	{"replace the client's secret", 1, true, func(t *tenant) { t.clientSecret++ }},
	{"an administrator's token is imported", 1, true, (*tenant).importAnotherAccount},
	{"name another origin or realm, or undo that", 2, true, (*tenant).changeProvider},
	{"replace only the import's refresh token", 1, true, (*tenant).editImport},
	{"share the token", 2, true, func(t *tenant) { t.shared = cmp.Or(t.shared, &published{}) }},
	{"log out with no revocation", 1, true, func(t *tenant) { t.logOut(" " + refresh.NoRevoke) }},

	{"delete the state", 1, false, (*tenant).deleteState},
	{"delete the token Secret", 1, true, (*tenant).deleteTokenSecret},
	{"put an older token Secret back", 1, true, (*tenant).rollBackTokenSecret},
	{"put an older state back", 2, true, (*tenant).rollBack},
	{"copy the state to the other namespace", 3, false, (*tenant).copyToOther},
	{"move the session to the other namespace", 2, true, (*tenant).move},
	{"delete the AuthSession", 2, true, (*tenant).deleteSession},
	{"apply the AuthSession", 2, false, (*tenant).apply},
	{"replace the AuthSession", 2, true, (*tenant).replace},
	{"replace the AuthSession, and orphan its token Secret", 1, true, func(t *tenant) { t.keepsTokenSecret = true; t.replace() }},
	{"reuse the AuthSession's name for another provider", 1, true, (*tenant).reuseName},
}

var policies = []v1alpha1.DeletionPolicy{v1alpha1.DeletionRetain, v1alpha1.DeletionDelete, v1alpha1.DeletionRevoke}

func (t *tenant) anyOperator() *operator { return t.processes[t.IntN(len(t.processes))] }

func (t *tenant) endAtProvider() {
	for _, token := range t.tokensIn(t.state()) {
		token.dead, token.owed = true, false
	}
}

func (t *tenant) resend() {
	if held := t.session.Status.HeldExchange; held != "" {
		t.annotate(v1alpha1.ResendRequestedAnnotation, held)
		for _, token := range t.tokensIn(t.state()) {
			token.resendAsked = true
			if token.endsSession() {
				token.excuse("a person resent a spent token")
			}
		}
	}
}

// loginIsWaiting keeps people from starting two logins at once, between which no order is promised.
func (t *tenant) loginIsWaiting() bool {
	return t.handover != nil || t.seed != nil && t.tokens[t.seed.Refresh].home == t && !t.state().HasUsed(t.seed.Fingerprint())
}

// newImport is a person's login at the provider.
func (t *tenant) newImport(withAccessToken bool) *refresh.Import {
	t.release()
	l := t.newLogin(t)
	l.owed = true
	offer := &refresh.Import{Tokens: refresh.Tokens{Refresh: l.current}, Version: fmt.Sprint(t.next())}
	if withAccessToken {
		offer.Access, offer.ExpiresAt = t.newToken("a", l), t.now.Add(t.lifetime)
	}
	t.note("a person gets %s for %s", string(l.current), t.key.Namespace)
	return offer
}

func (t *tenant) handOver(isLogin bool) {
	if t.loginIsWaiting() {
		return
	}
	offer := t.newImport(isLogin)
	offer.Source, offer.AfterLogout = fmt.Sprint(t.next(), "/", offer.Fingerprint()), new(t.session.Annotations[v1alpha1.LogoutRequestedAnnotation])
	if isLogin {
		spec := provider.NewFacts(t.session).Spec
		offer.Origin, offer.Realm, offer.Endpoint, offer.Settings = spec.Origin, spec.Realm, spec.Origin, settingsOf(t.session)
		t.tokens[offer.Access].fromProvider = true
		offer.Settings.Client, offer.Proven = rightClient, providerSettings(t.issuer, rightClient, t.clientSecret)
		t.tokens[offer.Refresh].scopes = offer.Settings.Scopes
	}
	t.handover = offer
}

func (t *tenant) importFromSecret() {
	if t.handover == nil {
		t.seed = t.newImport(t.IntN(2) == 0)
	}
}

// editImport imports a whole session, and then leaves its access token beside a new login's refresh token.
func (t *tenant) editImport() {
	if t.handover != nil {
		return
	}
	earlier := t.newImport(true)
	earlier.ID, t.seed = t.tokens[earlier.Refresh].idToken(), earlier
	t.notify()
	t.runFor(2 * time.Second)
	if t.exists() && t.isSettled() && t.state().HasUsed(earlier.Fingerprint()) {
		t.seed = t.newImport(false)
		t.seed.Access, t.seed.ID, t.seed.ExpiresAt = earlier.Access, earlier.ID, earlier.ExpiresAt
		t.editedImportAt = t.latest().number
	}
}

// changeProvider waits for imports to be taken, since nothing says which provider a pasted token is for.
func (t *tenant) changeProvider() {
	if !t.loginIsWaiting() {
		t.nameIssuer(issuers[(slices.Index(issuers, t.issuer)+1+t.IntN(2))%len(issuers)])
	}
}

func (t *tenant) reuseName() {
	if t.loginIsWaiting() {
		return
	}
	t.deleteSession()
	if t.session == nil {
		t.changeProvider()
		t.apply()
	}
}

func (t *tenant) rollBackTokenSecret() {
	if last := len(t.everPublished) - 1; last > 0 && t.secret.revision > 1 && t.isSettled() {
		t.loseRecordInTokenSecret()
		t.secret.number, t.secret.revision, t.secret.access = t.secret.number+1, t.secret.revision-1, t.everPublished[last-1].value
	}
}

func (t *tenant) importDuplicate() {
	theirs := t.other().seed
	if theirs != nil && t.other().state().HasUsed(theirs.Fingerprint()) && !t.loginIsWaiting() && !slices.Contains(t.entitled, t.tokens[theirs.Refresh].login) {
		t.seed = &refresh.Import{Tokens: refresh.Tokens{Refresh: theirs.Refresh}, Version: fmt.Sprint(t.next())}
		t.passedAt, t.entitled = 0, append(t.entitled, t.tokens[theirs.Refresh].login)
	}
}

func (t *tenant) logOut(option string) {
	var versions []string
	for _, offer := range []*refresh.Import{t.seed, t.handover} {
		if offer != nil {
			versions = append(versions, offer.Version)
		}
	}
	t.release()
	t.loggedOutAt, t.mustStayOut = t.next(), true
	t.annotate(v1alpha1.LogoutRequestedAnnotation, refresh.LogoutRequest(fmt.Sprint(t.loggedOutAt)+option, versions...))
}

func (t *tenant) toggleClientID() {
	t.change(func(session *v1alpha1.AuthSession) {
		client := session.Spec.Provider.OIDC
		client.ClientID = map[string]string{rightClient: "typo", "typo": rightClient}[client.ClientID]
	})
}

func (t *tenant) toggleScopes() {
	t.change(func(session *v1alpha1.AuthSession) {
		client := session.Spec.Provider.OIDC
		client.Scopes = []string{map[string]string{"read": "write", "write": "read"}[client.Scopes[0]]}
	})
}

// importAnotherAccount hands over a token whose account shows only once it has been used.
func (t *tenant) importAnotherAccount() {
	if !t.loginIsWaiting() {
		t.handOver(false)
		l := t.tokens[t.handover.Refresh].login
		l.account, l.owed = "administrator", false
	}
}

func (t *tenant) deleteTokenSecret() {
	t.loseRecordInTokenSecret()
	t.secret = published{number: t.secret.number + 1}
}

func (t *tenant) deleteState() {
	if t.latest().state != nil {
		t.release()
		t.loseState()
		t.write(nil)
	}
}

// backup returns a version of the state that fits: as often as not the latest.
func (t *tenant) backup(fits func(version) bool) (_ version, found bool) {
	versions := slices.DeleteFunc(slices.Clone(t.history), func(v version) bool { return v.state == nil || !fits(v) })
	if len(versions) == 0 {
		return version{}, false
	}
	return versions[len(versions)-1-t.IntN(2)*t.IntN(len(versions))], true
}

func (t *tenant) restore(backup version) {
	t.release()
	t.loseState()
	for _, token := range t.tokensIn(backup.state) {
		t.entitled = append(t.entitled, token.login)
	}
	if access := t.tokens[backup.state.Current.Access.Token]; access != nil {
		t.entitled = append(t.entitled, access.login)
	}
	t.note("%s gets revision %d, with %s", t.key.Namespace, backup.state.Revision, string(backup.state.Current.Refresh.Token))
	t.write(backup.state)
	t.mustStayOut, t.restoredAt = false, t.next()
}

func (t *tenant) rollBack() {
	if backup, found := t.backup(func(v version) bool { return v.session == t.session.UID && v.number >= t.copiedInAt }); found {
		newest := t.tokensIn(t.state())
		t.restore(backup)
		for _, token := range t.tokensIn(backup.state) {
			token.knownReplaced = slices.ContainsFunc(newest, func(other *issuedToken) bool { return other.login == token.login && other.serial > token.serial })
		}
		t.rolledBackAt = t.latest().number
	}
}

// copyToOther restores a backup of this namespace into the other, while the state that it was taken from still exists.
func (t *tenant) copyToOther() {
	id, other := t.state().ID, t.other()
	backup, found := t.backup(func(v version) bool { return id != "" && v.state.ID == id })
	if !found || other.session != nil && !other.exists() || other.loginIsWaiting() {
		return
	}
	other.copyIn(t, backup)
	if other.session == nil {
		other.create(policies[t.IntN(len(policies))])
	}
}

func (t *tenant) copyIn(from *tenant, backup version) {
	if t.seed = nil; backup.seed != nil && backup.state.HasUsed(backup.seed.Fingerprint()) {
		t.seed, t.entitled = backup.seed, append(t.entitled, t.tokens[backup.seed.Refresh].login)
	}
	t.nameIssuer(from.issuer)
	t.restore(backup)
	t.copiedInAt = t.latest().number
	// The original shows a copy to be behind, unless it is out of date itself.
	for _, token := range t.tokensIn(backup.state) {
		if token.home != from || from.rolledBackAt > 0 || from.copiedInAt > 0 {
			token.loseEvidence("a copy was taken from a state that had been restored itself")
		}
	}
}

// move follows the guide. Under Delete and Revoke, the old state is deleted before the old AuthSession.
func (t *tenant) move() {
	other := t.other()
	t.change(func(session *v1alpha1.AuthSession) { session.Spec.Suspend = true })
	t.runFor(30 * time.Second)
	if t.latest().state == nil || other.session != nil || t.loginIsWaiting() || t.logoutIsWaiting() {
		return
	}
	other.copyIn(t, t.latest())
	if t.isSettled() {
		for _, token := range t.tokensIn(t.state()) {
			if token.home == t {
				token.home = other
			}
		}
	}
	if t.session.Spec.DeletionPolicy != v1alpha1.DeletionRetain {
		if !t.isSettled() {
			t.loseState()
		}
		t.write(nil)
	}
	t.deleteSession()
	other.create(policies[t.IntN(len(policies))])
}

func (t *tenant) logoutIsWaiting() bool {
	return t.session.Annotations[v1alpha1.LogoutRequestedAnnotation] != t.state().Handled.Logout.Last()
}

func (t *tenant) deleteSession() {
	t.release()
	t.loseStatus()
	if t.session.Spec.DeletionPolicy == v1alpha1.DeletionRetain {
		t.remove()
	} else {
		t.change(func(session *v1alpha1.AuthSession) { session.DeletionTimestamp = &metav1.Time{Time: t.now} })
	}
}

// apply makes the AuthSession. With no state to carry on from, it is for a new login.
func (t *tenant) apply() {
	if t.session != nil {
		return
	}
	t.create(policies[t.IntN(len(policies))])
	for _, token := range t.tokensIn(t.state()) {
		// Until the new place has used it, a session that was moved may as well carry on here.
		spentBeforeMove := token.home != t && token.lastSender == t && token.home.holds(token.value)
		token.owed = token.owed && token.spent() && !spentBeforeMove
	}
	if t.latest().state == nil {
		if t.seed = nil; !t.canLogIn || t.IntN(2) == 0 {
			t.seed = t.newImport(false)
		}
	}
}

// replace is kubectl replace --force, as often as not while a refresh is out.
func (t *tenant) replace() {
	t.annotate(v1alpha1.RefreshRequestedAnnotation, fmt.Sprint(t.next()))
	t.runFor(t.between(0, 400*time.Millisecond))
	t.deleteSession()
	for waited := 0; t.session != nil && waited < 400; waited++ {
		t.runFor(100 * time.Millisecond)
	}
	t.apply()
}
