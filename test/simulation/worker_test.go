package simulation

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

var ctx = context.Background()

const retry = 500 * time.Millisecond

// worker is one operator's passes for one namespace. As the controller does, it gathers facts, has the real code decide,
// and carries out the answers.
type worker struct {
	*operator
	tenant *tenant
	name   string
	// session and cached are as far as its caches have come with the AuthSession and the state.
	session *v1alpha1.AuthSession
	cached  int
	memory  *refresh.Memory
	uid     types.UID

	exchange *exchange
	// loop is set while it waits for something to do. poked is set if something came during a pass.
	loop  *task
	poked bool
}

func (w *worker) run() {
	for {
		w.poked = false
		wait := w.pass()
		if w.poked {
			wait = min(wait, 50*time.Millisecond)
		}
		w.loop = w.running
		w.sleep(max(wait, time.Millisecond))
		w.loop = nil
	}
}

func (w *worker) poke() {
	w.poked = true
	if at := w.now.Add(w.between(time.Millisecond, 100*time.Millisecond)); w.loop != nil && at.Before(w.loop.wakeAt) {
		w.loop.wakeAt = at
	}
}

// pass returns the wait until the next.
func (w *worker) pass() time.Duration {
	t, wait, startedAt := w.tenant, time.Hour, w.next()
	if w.strikes(10) {
		wait = 2 * time.Second
	} else {
		w.session = t.session
	}
	session := w.session
	if session == nil {
		return wait
	}
	if session.UID != w.uid {
		w.uid, w.memory = session.UID, &refresh.Memory{}
	}
	if x := w.exchange; x != nil && x.lastSeen.UID == session.UID {
		x.lastSeen = session
	}
	if session.DeletionTimestamp != nil {
		return w.finalize(session)
	}

	secret, busy := t.secret, w.exchange != nil
	if w.strikes(25) {
		wait = 2 * time.Second
	} else {
		w.cached = t.latest().number
	}
	view := &store{worker: w, seen: t.history[w.cached], session: session}
	if view.seen.state == nil {
		if _, err := view.Load(ctx); err != nil {
			return retry
		}
	}
	w.share(session, view.seen.state, secret)
	facts := w.factsOf(session, secret)
	stored := view.seen.state
	if w.sabotage == noRecordOfImports && stored != nil && t.seed != nil && !stored.HasUsed(t.seed.Fingerprint()) {
		stored = new(*stored)
		stored.Imports.Used = nil
	}
	progress, err := w.core.Reconcile(ctx, refresh.Session{
		Store: view, Stored: stored, Facts: facts, Cluster: w, Memory: w.memory, Busy: busy, Stopping: w.stopping,
	})
	if err != nil {
		return retry
	}
	if progress.Logout != nil {
		w.revoke(progress.Logout.Families)
	}
	if progress.Due != "" && !w.stopping {
		w.startExchange(view, progress, facts)
	}
	state := progress.State
	if !facts.Spec.Suspended && !w.publish(view, &secret, state, facts) {
		return retry
	}
	if w.exchange != nil && (view.seen.state == nil || state.RolledBack(&facts.Observed)) {
		return wait
	}
	input := status.Input{Session: session, Now: w.Now(), ExpiresAt: secret.expiry, Revision: secret.revision, State: state, Facts: facts, Plan: progress.Plan}
	// In a backlog, a routine status is put off. The token Secret's record must then be enough to show a rollback.
	isUpToDate := session.Status.Phase == v1alpha1.PhaseActive && session.Status.ObservedGeneration == session.Generation
	namesState := refresh.StateNamedBy(session.Status.ObservedState) == refresh.StateNamedBy(state.SignedRecord())
	isRoutine := isUpToDate && namesState && progress.Plan.Session.Action != "" && t.secret == secret &&
		secret.record == state.SignedRecord() && secret.access != "" && secret.access == state.Current.Access.Token
	switch {
	case isRoutine && w.faulty && w.backlog:
		t.statusDeferred, wait = true, min(wait, 30*time.Second)
	case w.report(input, secret):
		t.statusDeferred = false
	default:
		return retry
	}
	if session.UID == t.uid() {
		t.statusSaw, t.passedAt = max(t.statusSaw, view.seen.number), max(t.passedAt, startedAt)
	}
	if offer := t.handover; offer != nil && state.HasHandled(offer) && !facts.Spec.Suspended {
		t.handover = nil
	}
	if wakeAt := refresh.Soonest(time.Time{}, progress.WakeAt, status.NextChange(input)); !wakeAt.IsZero() {
		wait = min(wait, wakeAt.Sub(w.Now()))
	}
	return wait
}

func (t *tenant) uid() types.UID {
	if t.session == nil {
		return ""
	}
	return t.session.UID
}

func (w *worker) factsOf(session *v1alpha1.AuthSession, secret published) *refresh.Facts {
	in := provider.NewFacts(session)
	in.Spec.Fingerprint, in.Inputs.ProviderSettings = "spec", providerSettings(issuerOf(session), in.Spec.Client.ID, w.tenant.clientSecret)
	if w.sabotage != noRecordInTokenSecret && w.sabotage != noStatusAsWitness {
		in.Observed.SignedRecord = secret.record
	}
	in.Observed.HasPublishedToken = secret.access != "" && w.sabotage != trustAnyTokenSecret
	in.Inputs.LoginSettings, in.Inputs.ClientCredentials = settingsOf(session), token.Fingerprint(fmt.Sprint("secret", w.tenant.clientSecret))
	in.Inputs.Fingerprint = token.FingerprintOf(session.Namespace, string(in.Inputs.ProviderSettings), string(in.Inputs.LoginSettings.Scopes))
	in.Observed.PublishedRevision, in.Observed.SpentImport = secret.revision, secret.spent
	read := func(stored *refresh.Import) *refresh.Import {
		if stored == nil {
			return nil
		}
		offer := *stored
		if w.sabotage == noOrderOfRequests {
			offer.AfterLogout, offer.Version = nil, ""
		}
		return &offer
	}
	in.Inputs.Import, in.Inputs.Handover = read(w.tenant.seed), read(w.tenant.handover)
	switch w.sabotage {
	case noStatusAsWitness:
		in.Observed.Status = v1alpha1.AuthSessionStatus{}
	case noResend:
		in.Requests.Resend = ""
	case noLoginSettings:
		in.Inputs.LoginSettings.Scopes = "read"
	case noRealms:
		in.Spec.Realm = refresh.Realm{}
	case noExpectedAccount:
		in.Spec.ExpectedAccount = ""
	}
	return in
}

func issuerOf(session *v1alpha1.AuthSession) v1alpha1.URL { return session.Spec.Provider.OIDC.Issuer }

func providerSettings(issuer v1alpha1.URL, clientID string, clientSecret int) token.Fingerprint {
	return token.Fingerprint(fmt.Sprint(issuer, clientID, clientSecret))
}

func settingsOf(session *v1alpha1.AuthSession) refresh.LoginSettings {
	client := session.Spec.Provider.OIDC
	return refresh.LoginSettings{Client: token.Fingerprint(client.ClientID), Scopes: token.Fingerprint(client.Scopes[0])}
}

func (w *worker) publish(view *store, seen *published, state *refresh.State, in *refresh.Facts) bool {
	t := w.tenant
	access := state.Published().Access
	next := published{number: seen.number, owner: in.UID, revision: state.Revision, access: access.Token, expiry: access.ExpiresAt, spent: state.SpentImport()}
	if next.record = seen.record; next.revision != seen.revision {
		next.record = cmp.Or(state.SignedRecord(), seen.record)
	}
	if next.login = seen.login; next.revision != seen.revision || next.access != seen.access {
		next.login = state.LoginID()
	}
	if !state.MayPublish(in) || next == *seen {
		return true
	}
	if seen.owner != in.UID && state.CheckBeforeFirstPublish(ctx, in, view, w) != nil {
		return false
	}
	next.number++
	err := w.request(func() bool {
		if t.secret.number != next.number-1 {
			return false
		}
		w.note("%s publishes %s as revision %d", w.name, string(next.access), next.revision)
		t.checkPublication(next, view.session)
		t.secret = next
		w.notify()
		return true
	})
	*seen = next
	return err == nil
}

// share does what the SharedToken controller does. Its only witness is the status.
func (w *worker) share(session *v1alpha1.AuthSession, state *refresh.State, secret published) {
	t := w.tenant
	if t.shared == nil || state == nil || session.UID != t.uid() {
		return
	}
	// One cache holds the state and the copy. So if it lags behind the state that was shared, the write of the copy conflicts.
	if w.cached < t.sharedFrom {
		return
	}
	// Before it first shares a session, the controller asks the API server. The cache may still have a deleted session's state.
	if isFirst := *t.shared == (published{}); isFirst && state.ID != t.state().ID {
		return
	}
	next := published{revision: state.Revision, access: state.Published().Access.Token, expiry: state.Published().Access.ExpiresAt}
	// The controller compares them like this too, for one session. That it empties a copy by the status is not modelled.
	isOlder := next.access != "" && next.revision < t.shared.revision && !next.expiry.After(t.shared.expiry)
	if w.sabotage == shareFromTokenSecret {
		next = published{revision: secret.revision, access: secret.access}
	} else if !state.MayPublish(provider.NewFacts(session)) || isOlder {
		return
	}
	if next != *t.shared {
		w.note("%s shares %s", w.name, string(next.access))
		t.checkShare(next, session)
		*t.shared, t.sharedFrom = next, w.cached
	}
}

func (w *worker) report(in status.Input, secret published) bool {
	t := w.tenant
	after, _ := status.Build(in)
	if reflect.DeepEqual(after, in.Session.Status) {
		return t.session == in.Session
	}
	return nil == w.request(func() bool {
		if t.session != in.Session {
			return false
		}
		t.change(func(session *v1alpha1.AuthSession) { session.Status = after })
		t.checkReady(secret)
		return true
	})
}

func (w *worker) finalize(session *v1alpha1.AuthSession) time.Duration {
	t, view := w.tenant, &store{worker: w, session: session}
	busy := w.exchange != nil
	stored, err := view.Load(ctx)
	if err != nil {
		return retry
	}
	step, err := w.memory.PlanDeletion(ctx, refresh.Deletion{Session: session, Store: view, Stored: stored, Cluster: w, Busy: busy}, w.Now())
	if !w.stopping {
		w.memory.Sent(step.Revoke)
		w.revoke(step.Revoke)
	}
	if err != nil || !step.WaitUntil.IsZero() {
		return retry
	}
	deleteState := func() bool {
		if t.latest().number != view.seen.number {
			return false
		}
		w.note("%s deletes the state", w.name)
		t.loseOriginal()
		t.write(nil)
		return true
	}
	if stored == nil || w.request(deleteState) == nil {
		_ = w.request(func() bool {
			if t.uid() == session.UID {
				t.remove()
			}
			return true
		})
	}
	return retry
}

// exchange is a running exchange, with its provider and its observer.
type exchange struct {
	*worker
	store    *store
	facts    *refresh.Facts
	lastSeen *v1alpha1.AuthSession
	sent     *login
	// made is the login that it has made, if any.
	made *login
	// issuer is where its request goes.
	issuer v1alpha1.URL
}

func (w *worker) startExchange(view *store, progress refresh.Progress, facts *refresh.Facts) {
	x := &exchange{worker: w, store: new(*view), facts: facts, lastSeen: view.session, sent: &login{}, issuer: issuerOf(view.session)}
	if value := map[refresh.ExchangeKind]token.Value{
		refresh.KindRefresh: progress.State.Current.Refresh.Token, refresh.KindImport: progress.State.Candidate.Refresh.Token,
	}[progress.Due]; value != "" {
		x.sent = w.tokens[value].login
	}
	w.exchange = x
	actionsBefore := w.actionsTaken
	w.spawn(w.operator, func() {
		report, err := w.core.Run(ctx, refresh.Exchange{
			Store: x.store, State: *progress.State, Kind: progress.Due, Facts: facts, Cluster: w, Provider: x, Observer: x,
		})
		if err != nil {
			w.sleep(w.between(250*time.Millisecond, retry))
		}
		w.revoke(report.Orphans(&facts.Spec, x.lastSeen.Spec.DeletionPolicy))
		w.checkCommit(progress.Due, report)
		// A login for a deleted AuthSession has no state in which to note that it raced.
		if x.made != nil && w.hasKey && !w.stopping && !report.Discarded && w.actionsTaken == actionsBefore {
			w.tenant.checkNewest(x.made)
		}
		w.exchange = nil
		w.poke()
	})
}

func (x *exchange) Answered(refresh.Result) { x.store.answered = true }
func (x *exchange) Stopping() bool          { return x.stopping }
func (*exchange) Slow(string)               {}
func (*exchange) CommitFailed(error)        {}

func (x *exchange) RefreshRequest() string {
	return refresh.RequestOf(x.lastSeen, v1alpha1.RefreshRequestedAnnotation)
}

func (x *exchange) Discarded(context.Context) (bool, error) {
	if !x.reach() {
		return false, errUnclear
	}
	x.store.warned = x.tenant.uid() != x.lastSeen.UID && x.lastSeen.Spec.DeletionPolicy != v1alpha1.DeletionRetain
	if x.sabotage == noUIDs && x.tenant.exists() {
		return false, nil
	}
	return refresh.Discarded(x.lastSeen, x.tenant.session), nil
}
