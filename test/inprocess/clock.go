package inprocess

import (
	"strings"
	"sync"
	"time"

	clocktesting "k8s.io/utils/clock/testing"
	"sigs.k8s.io/controller-runtime/pkg/controller/priorityqueue"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/internal/kube/fairqueue"
)

// MarkerPrefix starts the names of objects that show how far a controller's watches have come. They are counted when they are
// enqueued, and never reconciled.
const MarkerPrefix = "marker-"

// Clock is a fake clock that also runs the timers of its queues. Move it only with Step or Advance.
type Clock struct {
	*clocktesting.FakeClock
	// reconciling is held for reading by each reconcile.
	reconciling sync.RWMutex

	mutex   sync.Mutex
	timers  map[entry]time.Time
	queued  map[entry]bool
	markers map[string]int
	// begun and running count reconciles.
	begun, running int
}

type entry struct {
	queue   *queue
	request reconcile.Request
}

type queue struct {
	fairqueue.PriorityQueue
	clock *Clock
}

// NewClock returns a clock that stands at the given time.
func NewClock(start time.Time) *Clock {
	return &Clock{
		FakeClock: clocktesting.NewFakeClock(start),
		timers:    map[entry]time.Time{},
		queued:    map[entry]bool{},
		markers:   map[string]int{},
	}
}

func (c *Clock) newQueue() fairqueue.PriorityQueue {
	return &queue{priorityqueue.New[reconcile.Request](""), c}
}

// Step moves the clock, and enqueues the requests that have come due.
func (c *Clock) Step(by time.Duration) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.FakeClock.Step(by)
	for timer, at := range c.timers {
		if !at.After(c.Now()) {
			delete(c.timers, timer)
			c.queued[timer] = true
			timer.queue.PriorityQueue.Add(timer.request)
		}
	}
}

// Advance is Step while no reconcile runs, so that a requeue lands on exactly the time that its reconcile meant.
func (c *Clock) Advance(by time.Duration) {
	c.reconciling.Lock()
	defer c.reconciling.Unlock()
	c.Step(by)
}

// RequeueIn waits for the running reconciles, and returns how long it is until the named object's requeue. That is zero if it has none.
func (c *Clock) RequeueIn(name string) time.Duration {
	c.reconciling.Lock()
	defer c.reconciling.Unlock()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for timer, at := range c.timers {
		if timer.request.Name == name && !timer.queue.ShuttingDown() {
			return at.Sub(c.Now())
		}
	}
	return 0
}

// Reconciles returns how many reconciles have begun.
func (c *Clock) Reconciles() int {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.begun
}

// Idle reports whether no reconcile is running or waiting to run.
func (c *Clock) Idle() bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for waiting := range c.queued {
		if !waiting.queue.ShuttingDown() {
			return false
		}
	}
	return c.running == 0
}

// Enqueued returns how often a marker has been enqueued.
func (c *Clock) Enqueued(marker string) int {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.markers[marker]
}

func (q *queue) Add(request reconcile.Request) { q.AddWithOpts(priorityqueue.AddOpts{}, request) }

func (q *queue) AddWithOpts(options priorityqueue.AddOpts, requests ...reconcile.Request) {
	c := q.clock
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, request := range requests {
		switch {
		case strings.HasPrefix(request.Name, MarkerPrefix):
			c.markers[request.Name]++
		case options.After > time.Nanosecond:
			c.timers[entry{q, request}] = c.Now().Add(options.After)
		default:
			c.queued[entry{q, request}] = true
			q.PriorityQueue.AddWithOpts(options, request)
		}
	}
}

func (q *queue) GetWithPriority() (reconcile.Request, int, bool) {
	request, priority, shutdown := q.PriorityQueue.GetWithPriority()
	if c := q.clock; !shutdown {
		c.reconciling.RLock()
		c.mutex.Lock()
		defer c.mutex.Unlock()
		// As in the real queue, taking a request uses up its timer.
		delete(c.timers, entry{q, request})
		delete(c.queued, entry{q, request})
		c.begun++
		c.running++
	}
	return request, priority, shutdown
}

func (q *queue) Done(request reconcile.Request) {
	q.PriorityQueue.Done(request)
	q.clock.reconciling.RUnlock()
	q.clock.mutex.Lock()
	defer q.clock.mutex.Unlock()
	q.clock.running--
}
