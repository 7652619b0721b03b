// Package controllers holds the AuthSession controller. A pass observes, decides, acts and reports.
// Calls to providers run beside the passes, so that no provider can hold up a worker.
package controllers

import (
	"cmp"
	"context"
	"errors"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/tools/events"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/metrics"
	"github.com/authsession/authsession/internal/pacing"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/recent"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/secrets"
)

// passTimeout frees a worker from an API server that does not answer.
const passTimeout = 15 * time.Second

// +kubebuilder:rbac:groups=authsession.io,resources=authsessions,verbs=get;list;watch;patch
// +kubebuilder:rbac:groups=authsession.io,resources=authsessions/status,verbs=update
// +kubebuilder:rbac:groups="",resources=secrets,verbs=get;list;watch;create;update;delete
// +kubebuilder:rbac:groups="",resources=configmaps,verbs=get;list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create;patch

// Reconciler keeps sessions alive.
type Reconciler struct {
	cache    client.Reader
	live     client.Client
	secrets  *secrets.Client
	recorder events.EventRecorder
	clock    clock.Clock
	metrics  *metrics.Metrics

	keeper    *refresh.Keeper
	providers *provider.Pool
	gate      *pacing.Gate

	queue      queue
	tasks      tasks
	memories   memories
	references references
	holdings   holdings
	written    recent.Objects[*v1alpha1.AuthSession]
}

// pass is one look at one session.
type pass struct {
	*Reconciler
	key    client.ObjectKey
	memory *memory
	// session may be shared, so nobody changes it.
	session *v1alpha1.AuthSession
	// busy is whether an exchange was running before anything was read.
	busy bool
	// inLine is set if the session is waiting for a turn at its provider.
	inLine bool
	// wakeAt is when the next pass is needed.
	wakeAt time.Time
}

// Reconcile makes one pass. It returns no error, because that would discard the time of the next refresh.
func (r *Reconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, passTimeout)
	defer cancel()
	cached := &v1alpha1.AuthSession{}
	if err := r.cache.Get(ctx, request.NamespacedName, cached); err != nil {
		if apierrors.IsNotFound(err) {
			r.forget(ctx, request.NamespacedName)
		}
		return reconcile.Result{}, client.IgnoreNotFound(err)
	}
	p := &pass{Reconciler: r, key: request.NamespacedName, session: r.written.Latest(cached), memory: r.memories.of(request.NamespacedName)}
	p.busy = p.memory.beginPass(p.session)

	var err error
	if p.session.DeletionTimestamp.IsZero() {
		err = p.keepAlive(ctx)
	} else {
		err = p.finalize(ctx)
	}
	if !p.inLine {
		// A turn that is granted and not taken would be kept from every other session.
		r.gate.Leave(p.key)
	}
	if err == nil {
		p.memory.passes = setback{}
		p.memory.endPass()
	} else {
		if !isConflict(err) && !errors.Is(ctx.Err(), context.Canceled) {
			log.FromContext(ctx).Error(err, "A request to the API server failed; trying again")
		}
		p.memory.passes.record(err, r.clock.Now())
		p.wakeBy(p.memory.passes.retryAt)
	}
	return p.requeue(), nil
}

func (p *pass) keepAlive(ctx context.Context) error {
	// A session whose finalizer cannot be written is still kept alive.
	unfinalized := p.syncFinalizer(ctx)
	if isConflict(unfinalized) {
		return unfinalized
	}
	seen, err := p.observe(ctx)
	if err != nil {
		return err
	}
	if seen.unusable != nil {
		return p.reportUnusable(ctx, seen)
	}

	progress, err := p.advance(ctx, seen)
	if isConflict(err) {
		return err
	}
	trouble := p.act(ctx, seen, progress)
	if err == nil {
		err = p.publish(ctx, seen, &progress.State)
	}
	if isConflict(err) && !p.memory.passes.lasting() {
		return err
	}
	if err = cmp.Or(err, unfinalized); err != nil {
		trouble = cmp.Or(p.memory.passes.problem(), trouble)
	}
	if err := cmp.Or(p.report(ctx, seen, &progress.State, trouble), err, seen.unread); err != nil {
		return err
	}
	// The plugin takes the hand-over's deletion to mean that the status tells its fate.
	if seen.handover != nil && seen.handover.Source == progress.State.Imports.Handover && !seen.intent.Suspended {
		return p.secrets.Consume(ctx, seen.handover)
	}
	return nil
}

// advance stores what changes without a provider, and decides what is due.
func (p *pass) advance(ctx context.Context, seen *observation) (refresh.Progress, error) {
	progress, err := p.keeper.Advance(ctx, refresh.Session{
		Store: seen.store, Stored: seen.state, Intent: seen.intent, Busy: p.busy, Waits: &p.memory.waits,
	})
	if err != nil {
		return progress, err
	}
	if seen.state != nil || !p.busy {
		p.holdings.set(p.key, progress.State.Holdings())
	}
	p.wakeBy(progress.WakeAt)
	return progress, nil
}

func (p *pass) wakeBy(at time.Time) {
	if !at.IsZero() && (p.wakeAt.IsZero() || at.Before(p.wakeAt)) {
		p.wakeAt = at
	}
}

func (p *pass) requeue() reconcile.Result {
	if p.wakeAt.IsZero() {
		return reconcile.Result{}
	}
	// Zero or less would schedule nothing.
	return reconcile.Result{RequeueAfter: max(p.wakeAt.Sub(p.clock.Now()), time.Nanosecond), Priority: new(duePriority(p.session))}
}

// forget drops what is held for a session that is gone. A running exchange still commits.
func (r *Reconciler) forget(ctx context.Context, key client.ObjectKey) {
	r.gate.Leave(key)
	r.written.Forget(key)
	if r.memories.forget(key) {
		if _, state, err := r.secrets.State(ctx, key, nil); err == nil && state == nil {
			r.holdings.set(key, nil)
		}
	}
}

// isConflict reports whether a write lost to a newer one, whose watch event is on its way.
func isConflict(err error) bool {
	return errors.Is(err, refresh.ErrConflict) || apierrors.IsConflict(err)
}
