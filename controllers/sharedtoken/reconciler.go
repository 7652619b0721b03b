package sharedtoken

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/kube/writecache"
	"github.com/authsession/authsession/internal/refresh"
)

const (
	// conflictRetry is how often a Secret that is someone else's is looked at again. No event says when it is deleted.
	conflictRetry = 30 * time.Second
	// resyncPeriod applies with --watch-namespaces. There the operator can lose and regain its rights in one namespace, and
	// no event says so, or repeats what a SharedToken has missed meanwhile.
	resyncPeriod = time.Minute
)

type reconciler struct {
	namespaces []string
	cache      client.Reader
	live       client.Client
	secrets    *secrets.Client
	recorder   events.EventRecorder
	clock      clock.Clock
	backoff    workqueue.TypedRateLimiter[client.ObjectKey]
	ready      *prometheus.GaugeVec

	// written has the SharedTokens whose new status has yet to reach the cache.
	written writecache.Objects[*v1alpha1.SharedToken]
	// memories has a *memory for each SharedToken.
	memories sync.Map
}

// memory is what one reconcile of a SharedToken leaves for the next. They never overlap, so it needs no lock.
type memory struct {
	uid    types.UID
	secret secrets.Known
	// published describes the last write. It is read from the Secret only once, since a workload may be able to edit that.
	published secrets.Published
	// cacheCheckedFor is the UID of the session for which the cache has been seen to agree with the API server.
	cacheCheckedFor types.UID
}

// reconcileContext is what the steps of one reconcile hand to each other.
type reconcileContext struct {
	// shared may be the cache's own object, so nobody changes it.
	shared *v1alpha1.SharedToken
	memory *memory
	secret secrets.Token
	source source

	// problem says what keeps the Secret from being as it should be.
	problem *refresh.Problem
	// expiresAt is the expiry of the token in the Secret, or zero if that has none.
	expiresAt time.Time
	// requeueAt is zero if only an event calls for another reconcile.
	requeueAt time.Time
}

func (c *reconcileContext) requeueBy(at time.Time) {
	c.requeueAt = refresh.Soonest(time.Time{}, c.requeueAt, at)
}

// Reconcile brings a SharedToken's Secret and status up to date. It retries a failure itself and does not return it, because
// controller-runtime would then drop the timer for the token's expiry, and log every routine conflict.
func (r *reconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	key, c := request.NamespacedName, &reconcileContext{}
	var err error
	// controller-runtime would recover too, but it would log the panic's value, which may quote a token.
	if panicked := refresh.Recover(func() { err = r.sync(ctx, key, c) }); panicked != nil {
		err = panicked
	}

	now := r.clock.Now()
	if err == nil {
		r.backoff.Forget(key)
	} else {
		routine := secrets.IsConflict(err) && !r.keepsFailing(key)
		if !routine && ctx.Err() == nil {
			log.FromContext(ctx).Error(err, "Could not update a SharedToken; trying again")
		}
		c.requeueBy(now.Add(r.backoff.When(key)))
	}
	if c.shared != nil && len(r.namespaces) > 0 {
		c.requeueBy(now.Add(resyncPeriod))
	}
	if c.requeueAt.IsZero() {
		return reconcile.Result{}, nil
	}
	return reconcile.Result{RequeueAfter: max(c.requeueAt.Sub(now), time.Nanosecond)}, nil
}

// keepsFailing reports whether a failure of the running reconcile would be the third in a row.
func (r *reconciler) keepsFailing(key client.ObjectKey) bool { return r.backoff.NumRequeues(key) >= 2 }

func (r *reconciler) sync(ctx context.Context, key client.ObjectKey, c *reconcileContext) error {
	cached := &v1alpha1.SharedToken{}
	switch err := r.cache.Get(ctx, key, cached, client.UnsafeDisableDeepCopy); {
	case apierrors.IsNotFound(err):
		// The garbage collector deletes its Secret.
		r.forget(key)
		return nil
	case err != nil:
		r.ready.DeleteLabelValues(key.Namespace, key.Name)
		return err
	}
	c.shared = r.written.Latest(cached)
	c.memory = r.memoryOf(c.shared)

	if err := r.read(ctx, c); err != nil {
		problem := refresh.Problemf(v1alpha1.ReasonInputUnreadable,
			"The operator cannot read what it needs, so no new token comes: %.500s. It keeps trying; check the operator's RBAC.", err.Error())
		return r.reportFailure(ctx, c, err, problem)
	}
	// A SharedToken that a finalizer holds still follows its session, so that it is emptied when sharing is withdrawn. But
	// the garbage collector may be deleting or orphaning its Secret, and that must not be undone.
	if c.shared.DeletionTimestamp != nil && !c.secret.OwnedBy(c.shared) {
		r.forget(key)
		return nil
	}
	if c.problem = r.findConflict(ctx, c); c.problem != nil {
		c.requeueBy(r.clock.Now().Add(conflictRetry))
		return r.report(ctx, c)
	}
	if err := r.publish(ctx, c); err != nil {
		return r.reportFailure(ctx, c, err, refresh.Problemf(v1alpha1.ReasonSecretWriteFailed, "%s. The operator keeps trying.", err))
	}
	return cmp.Or(r.forwardReports(ctx, c), r.report(ctx, c))
}

func (r *reconciler) read(ctx context.Context, c *reconcileContext) (err error) {
	if c.secret, err = r.secrets.SharedToken(ctx, c.shared, c.memory.secret); err != nil {
		return err
	}
	if c.memory.published.Revision == 0 {
		c.memory.published = c.secret.Published(c.shared)
	}
	c.source, err = r.readSource(ctx, c)
	return err
}

// reportFailure puts a failure in the status once it has lasted, and returns it. The Secret keeps the token that it has.
func (r *reconciler) reportFailure(ctx context.Context, c *reconcileContext, err error, problem *refresh.Problem) error {
	if secrets.IsConflict(err) || !r.keepsFailing(client.ObjectKeyFromObject(c.shared)) {
		return err
	}
	c.problem = problem
	c.keepExpiry()
	return cmp.Or(err, r.report(ctx, c))
}

// keepExpiry is for a reconcile that leaves the Secret as it is.
func (c *reconcileContext) keepExpiry() {
	if !c.secret.Missing() && c.memory.published.Source != "" {
		c.expiresAt = c.memory.published.ExpiresAt
	}
}

// memoryOf returns an empty memory for a new SharedToken that has the name of a deleted one.
func (r *reconciler) memoryOf(shared *v1alpha1.SharedToken) *memory {
	key := client.ObjectKeyFromObject(shared)
	if known, found := r.memories.Load(key); found && known.(*memory).uid == shared.UID {
		return known.(*memory)
	}
	fresh := &memory{uid: shared.UID}
	r.memories.Store(key, fresh)
	return fresh
}

func (r *reconciler) forget(key client.ObjectKey) {
	r.memories.Delete(key)
	r.written.Forget(key)
	r.ready.DeleteLabelValues(key.Namespace, key.Name)
}
