package authsession

import (
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/runner"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

// reconcileContext is what the steps of one reconcile hand to each other, in the order in which they fill it.
type reconcileContext struct {
	key client.ObjectKey
	// session is the cached one, or a later one that this process has written. Both are shared, so nobody changes them.
	cached, session *v1alpha1.AuthSession
	memory          *memory
	// job is a snapshot from before the Secrets were read. If no exchange was running then, those reads include its result.
	job runner.Snapshot

	token secrets.Token
	store *secrets.StateStore
	// stored is nil if the state is missing or damaged.
	stored *refresh.State
	// unusable says why the state Secret must be left alone.
	unusable *refresh.Problem

	config   provider.Config
	facts    *refresh.Facts
	handover *secrets.Handover

	progress  refresh.Progress
	admission runner.Admission
	// template says what part of secretTemplate was left out.
	template *refresh.Problem
	// reported is set once the status is up to date.
	reported bool
	// deferredStatus is the status whose write has been put off, if any.
	deferredStatus *v1alpha1.AuthSessionStatus

	// err is the first failure, and wakeAt is when the next reconcile is needed.
	err    error
	wakeAt time.Time
}

// noState stands for the state in a reconcile that has not got as far as reading it. Nobody may change it.
var noState refresh.State

func (rc *reconcileContext) wakeBy(at time.Time) {
	rc.wakeAt = refresh.Soonest(time.Time{}, rc.wakeAt, at)
}

// publishedRevision returns the token Secret's revision, or zero. A workload may be able to write that annotation, so it is
// checked against the highest revision that the operator knows of.
func (rc *reconcileContext) publishedRevision() int64 {
	known := max(rc.session.Status.Revision, rc.progress.State.Revision)
	if rc.stored != nil {
		known = max(known, rc.stored.Revision)
	}
	return rc.token.Revision(known)
}
