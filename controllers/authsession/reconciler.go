// Package authsession holds the AuthSession controller. A reconcile observes, decides, acts and reports. It
// never waits for a provider: calls run in the runner, which asks for another reconcile when one is done.
package authsession

import (
	"context"
	"errors"
	"strings"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/tools/events"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/runner"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/kube/inputs"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/kube/writecache"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

const (
	// stepTimeout frees a worker from an API server that does not answer. Each step has its own, since each may write.
	stepTimeout = 15 * time.Second
	// maxNote is the API server's limit on an event's note.
	maxNote = 1024
)

// +kubebuilder:rbac:groups=authsession.io,resources=authsessions,verbs=get;list;watch;patch
// +kubebuilder:rbac:groups=authsession.io,resources=authsessions/status,verbs=update
// +kubebuilder:rbac:groups="",resources=secrets,verbs=get;list;watch;create;update;delete
// +kubebuilder:rbac:groups="",resources=configmaps,verbs=get;list;watch
// +kubebuilder:rbac:groups=events.k8s.io,resources=events,verbs=create;patch

// Reconciler keeps sessions alive.
type Reconciler struct {
	cache    client.Reader
	live     client.Client
	written  writecache.Objects[*v1alpha1.AuthSession]
	secrets  *secrets.Client
	inputs   inputs.Reader
	recorder events.EventRecorder
	clock    clock.Clock
	process  *refresh.Process
	runner   *runner.Runner

	queue    queue
	memories memories
	// references has the sessions that name each Secret and ConfigMap.
	references index[reference]
	// copies and tokens index every state Secret, retained ones too: by refresh.State.IndexKeys, and by its TokenKeys
	// and its account.
	copies, tokens index[token.Fingerprint]
	// reservedImports has each import from the reconcile that takes it until tokens knows of it.
	reservedImports index[token.Fingerprint]
}

// Reconcile implements reconcile.Reconciler. It never returns an error, because controller-runtime would then drop the time
// of the next refresh. A failed reconcile schedules its own retry.
func (r *Reconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	cached := &v1alpha1.AuthSession{}
	if err := r.cache.Get(ctx, request.NamespacedName, cached, client.UnsafeDisableDeepCopy); err != nil {
		return r.forget(request.NamespacedName, err), nil
	}

	rc := r.begin(cached)
	// controller-runtime would recover too, but log the panic's value, and leave the session's permit unused for ever.
	if panicked := refresh.Recover(func() { r.runSteps(ctx, rc) }); panicked != nil {
		log.FromContext(ctx).Error(panicked, "A reconcile failed, which is a bug in the operator; please report it")
		rc.err = errors.New("a reconcile failed; see the operator's log")
	}
	return r.end(ctx, rc), nil
}

func (r *Reconciler) runSteps(ctx context.Context, rc *reconcileContext) {
	switch rc.err = rc.run(ctx, r.refetch); {
	case rc.err != nil:
	case rc.session.DeletionTimestamp.IsZero():
		r.keepAlive(ctx, rc)
	default:
		rc.err = rc.run(ctx, r.finalize)
	}
}

// keepAlive runs the steps in order. A step that fails ends the reconcile. Once reconciles keep failing, the later
// steps run all the same, so that the session stays alive where it can and its status says what is wrong.
func (r *Reconciler) keepAlive(ctx context.Context, rc *reconcileContext) {
	if rc.err = rc.run(ctx, r.readSecrets); rc.err != nil {
		return
	}
	steps := []step{r.syncFinalizer, r.readInputs, r.updateState, r.startCalls, r.relabel, r.publish, r.report, r.deleteHandover}
	if rc.unusable != nil {
		steps = []step{r.syncFinalizer, r.report}
	}
	for _, step := range steps {
		if err := rc.run(ctx, step); rc.err == nil {
			rc.err = err
		}
		if rc.err != nil && !rc.memory.reconciles.keepsFailing() {
			return
		}
	}
}

type step func(context.Context, *reconcileContext) error

func (rc *reconcileContext) run(ctx context.Context, step step) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	return step(ctx, rc)
}

func (r *Reconciler) begin(cached *v1alpha1.AuthSession) *reconcileContext {
	key, session := client.ObjectKeyFromObject(cached), r.written.Latest(cached)
	rc := &reconcileContext{
		key: key, cached: cached, session: session,
		memory: r.memories.of(key, session.UID), job: r.runner.BeginReconcile(session), progress: refresh.Progress{State: &noState},
	}
	if rc.job.Ended {
		rc.memory.claims.record(rc.job.ClaimErr, r.clock.Now())
	}
	return rc
}

func (r *Reconciler) end(ctx context.Context, rc *reconcileContext) reconcile.Result {
	if rc.err != nil && !secrets.IsConflict(rc.err) && !errors.Is(ctx.Err(), context.Canceled) {
		log.FromContext(ctx).Error(rc.err, "A request to the API server failed; trying again")
	}
	r.runner.EndReconcile(rc.key, rc.admission, rc.err == nil)
	rc.memory.reconciles.record(rc.err, r.clock.Now())
	rc.wakeBy(rc.memory.reconciles.retryAt)
	if rc.wakeAt.IsZero() {
		return reconcile.Result{}
	}
	priority := rc.requeuePriority(r.clock.Now())
	// Zero or less would schedule nothing.
	return reconcile.Result{RequeueAfter: max(rc.wakeAt.Sub(r.clock.Now()), time.Nanosecond), Priority: &priority}
}

// forget drops what is kept for a session that is gone. A running exchange still commits.
func (r *Reconciler) forget(key client.ObjectKey, cacheErr error) reconcile.Result {
	r.runner.Forget(key)
	if !apierrors.IsNotFound(cacheErr) {
		// The operator may not watch the namespace just now. When it may again, an unchanged session causes no event, so it is polled.
		return reconcile.Result{RequeueAfter: maxAPIBackoff}
	}
	r.written.Forget(key)
	r.memories.forget(key)
	r.reservedImports.set(key, nil)
	return reconcile.Result{}
}

// Drain starts no more exchanges, and waits for as long as it takes to commit those that are running.
// Then, unless ctx has ended, it lets the controller publish what they brought.
func (r *Reconciler) Drain(ctx context.Context) { r.runner.Drain(ctx) }

func (r *Reconciler) record(session *v1alpha1.AuthSession, events ...status.Event) {
	for _, event := range events {
		note := strings.ToValidUTF8(event.Note[:min(len(event.Note), maxNote)], "")
		r.recorder.Eventf(session, nil, event.Type, event.Reason, "Reconcile", "%s", note)
	}
}

func conflictIfGone(err error) error {
	if apierrors.IsNotFound(err) {
		return refresh.ErrConflict
	}
	return err
}
