package controllers_test

import (
	"sync"
	"time"

	clocktesting "k8s.io/utils/clock/testing"
	"sigs.k8s.io/controller-runtime/pkg/controller/priorityqueue"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
)

// timeline is a fake clock that also runs the work queues' timers. It never moves during a pass, so a
// requeue lands on exactly the time that the pass meant.
type timeline struct {
	*clocktesting.FakeClock
	passes sync.RWMutex

	mutex  sync.Mutex
	timers map[timer]time.Time
}

type timer struct {
	queue   *timedQueue
	request reconcile.Request
}

type timedQueue struct {
	priorityqueue.PriorityQueue[reconcile.Request]
	*timeline
}

func newTimeline() *timeline {
	return &timeline{FakeClock: clocktesting.NewFakeClock(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)), timers: map[timer]time.Time{}}
}

func (t *timeline) newQueue() priorityqueue.PriorityQueue[reconcile.Request] {
	return &timedQueue{priorityqueue.New[reconcile.Request](""), t}
}

func (t *timeline) advance(by time.Duration) {
	t.passes.Lock()
	defer t.passes.Unlock()
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.Step(by)
	for timer, at := range t.timers {
		if !at.After(t.Now()) {
			delete(t.timers, timer)
			timer.queue.Add(timer.request)
		}
	}
}

// timerIn returns how long it is until the named session's requeue, or zero if it has none.
func (t *timeline) timerIn(name string) time.Duration {
	t.passes.Lock()
	defer t.passes.Unlock()
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for timer, at := range t.timers {
		if timer.request.Name == name && !timer.queue.ShuttingDown() {
			return at.Sub(t.Now())
		}
	}
	return 0
}

func (q *timedQueue) AddWithOpts(options priorityqueue.AddOpts, requests ...reconcile.Request) {
	if options.After <= time.Nanosecond {
		q.PriorityQueue.AddWithOpts(options, requests...)
		return
	}
	q.mutex.Lock()
	defer q.mutex.Unlock()
	q.timers[timer{q, requests[0]}] = q.Now().Add(options.After)
}

func (q *timedQueue) GetWithPriority() (reconcile.Request, int, bool) {
	request, priority, shutdown := q.PriorityQueue.GetWithPriority()
	if !shutdown {
		q.passes.RLock()
		q.mutex.Lock()
		defer q.mutex.Unlock()
		// As in the real queue, a pass uses up the pending timer.
		delete(q.timers, timer{q, request})
	}
	return request, priority, shutdown
}

func (q *timedQueue) Done(request reconcile.Request) {
	q.PriorityQueue.Done(request)
	q.passes.RUnlock()
}
