package authsession

import (
	"cmp"
	"sync/atomic"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/priorityqueue"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/runner"
)

// duePriority is higher the sooner a session's token expires. No token ranks as one that expires now, or a
// lasting backlog would keep new sessions from ever starting.
func duePriority(status *v1alpha1.AuthSessionStatus, now time.Time) int {
	expiry := now
	if status.ExpiresAt != nil {
		expiry = status.ExpiresAt.Time
	}
	// Minutes since 1970 fit a 32-bit int, and the gate orders the sessions within one.
	return int(min(max(runner.PriorityPermit-1-expiry.Unix()/60, runner.PriorityEvent+1), runner.PriorityPermit-1))
}

// requeuePriority returns the priority of the session's next reconcile.
func (rc *reconcileContext) requeuePriority(now time.Time) int {
	// The token of a session that cannot write is the next to expire. Enough such sessions would pass every healthy one for ever.
	if rc.memory.reconciles.keepsFailing() || rc.memory.claims.keepsFailing() {
		return runner.PriorityEvent
	}
	// While a status is put off, the stored one has the last token's expiry. If that counted, the thousands of statuses at
	// the end of a backlog would go before a session that still needs its token.
	return duePriority(cmp.Or(rc.deferredStatus, &rc.session.Status), now)
}

// queue is the controller's work queue, which exists only once this process leads.
type queue struct {
	inner atomic.Pointer[priorityqueue.PriorityQueue[reconcile.Request]]
}

func (q *queue) add(session client.ObjectKey, priority int) {
	(*q.inner.Load()).AddWithOpts(priorityqueue.AddOpts{Priority: &priority}, reconcile.Request{NamespacedName: session})
}
