package controllers

import (
	"math"
	"sync/atomic"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/priorityqueue"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/api/v1alpha1"
)

// Finishing goes before starting, so that a backlog of due sessions cannot leave new tokens unpublished.
// Due sessions rank between priorityTurn and priorityEvent.
const (
	priorityPublish = math.MaxInt32
	priorityTurn    = priorityPublish - 1
	priorityEvent   = 0
	priorityIdle    = handler.LowPriority
)

// duePriority is higher the sooner a session's token expires.
func duePriority(session *v1alpha1.AuthSession) int {
	// Minutes since 1970 fit a 32-bit int, and the gate orders the sessions within one.
	if expiry := session.Status.ExpiresAt; expiry != nil {
		return int(min(max(priorityTurn-1-expiry.Unix()/int64(time.Minute/time.Second), 1), priorityTurn-1))
	}
	return priorityEvent + 1
}

// queue is the controller's work queue, which exists only once this process leads.
type queue struct {
	inner atomic.Pointer[priorityqueue.PriorityQueue[reconcile.Request]]
}

func (q *queue) add(session client.ObjectKey, priority int) {
	(*q.inner.Load()).AddWithOpts(priorityqueue.AddOpts{Priority: &priority}, reconcile.Request{NamespacedName: session})
}
