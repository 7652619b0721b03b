// Package runner makes the calls to providers, each in a goroutine of its own, so that no provider can hold
// up a reconcile worker. It owns all that those goroutines share with the reconciles.
package runner

import (
	"context"
	"math"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/handler"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/metrics"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/provider/throttle"
	"github.com/authsession/authsession/internal/refresh"
)

// The priorities of a reconcile. Sessions that are due rank between PriorityPermit and PriorityEvent. Finishing goes before
// starting, so that a backlog of them cannot leave new tokens unpublished.
const (
	PriorityPublish = math.MaxInt32
	PriorityPermit  = PriorityPublish - 1
	PriorityEvent   = 0
	PriorityIdle    = handler.LowPriority
)

// publishWait bounds a shutdown's wait for the last publishes, which the next leader would make anyway.
const publishWait = 3 * time.Second

// Options is what a Runner works with.
type Options struct {
	Process   *refresh.Process
	Providers *provider.Pool
	// CallsPerOrigin limits the calls that run at once to each provider.
	CallsPerOrigin int
	Clock          clock.Clock
	Metrics        *metrics.Metrics
	// Wake asks for a reconcile. It must not block.
	Wake   func(session client.ObjectKey, priority int)
	Record func(*v1alpha1.AuthSession, ...status.Event)
}

// Runner runs at most one job for each session: an exchange, or the revocation before a deletion.
type Runner struct {
	Options
	gate    *throttle.Gate
	running sync.WaitGroup

	mutex    sync.Mutex
	stopping bool
	// jobs has each job from its start until a reconcile has published what it brought.
	jobs map[client.ObjectKey]*job
	// logouts has the revocation after each session's last logout.
	logouts map[client.ObjectKey]*status.Revocation
	// afterBacklog has, for each origin, the sessions whose statuses wait for its backlog to end.
	afterBacklog map[string]sets.Set[client.ObjectKey]
}

// job is guarded by the Runner's mutex.
type job struct {
	Snapshot
	// session is the AuthSession that the job began for, as the latest reconcile saw it.
	session *v1alpha1.AuthSession
}

// Snapshot is how a session's job stood at the start of a reconcile.
type Snapshot struct {
	Running bool
	// SlowRequest is the ID of a running call that has passed the provider's timeout.
	SlowRequest string
	// CommitErr says why a running exchange keeps failing to store its result.
	CommitErr error

	// Ended is set in the first snapshot after a job has ended, with ClaimErr if it could not write its claim.
	Ended    bool
	ClaimErr error
}

// Admission says what became of a request to start a job.
type Admission struct {
	// A session that is Queued is woken when it has a permit, and must then ask again.
	Started, Queued bool
	// Outage describes the last failure, if the session waits for an endpoint that is down, and only being probed.
	Outage string
}

// New returns a Runner.
func New(options Options) *Runner {
	return &Runner{
		Options: options, jobs: map[client.ObjectKey]*job{}, logouts: map[client.ObjectKey]*status.Revocation{},
		afterBacklog: map[string]sets.Set[client.ObjectKey]{},
		gate: throttle.NewGate(options.CallsPerOrigin, options.Clock,
			func(session client.ObjectKey) { options.Wake(session, PriorityPermit) },
			func(session client.ObjectKey) { options.Wake(session, PriorityIdle) }),
	}
}

// BeginReconcile shows the session's job the latest AuthSession, and returns how that job stands.
func (r *Runner) BeginReconcile(session *v1alpha1.AuthSession) Snapshot {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	j := r.jobs[client.ObjectKeyFromObject(session)]
	if j == nil {
		return Snapshot{}
	}
	snapshot := j.Snapshot
	j.Ended, j.ClaimErr = false, nil
	if j.session.UID == session.UID {
		j.session = session
	}
	return snapshot
}

// EndReconcile takes the session out of the provider's queue unless this reconcile has asked for a call. A permit that nobody
// uses would be kept from other sessions. If the reconcile succeeded, it has published what an ended job brought.
func (r *Runner) EndReconcile(session client.ObjectKey, admission Admission, succeeded bool) {
	if !admission.Queued {
		r.gate.Leave(session)
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if j := r.jobs[session]; j != nil && succeeded && !j.Running && !j.Ended {
		delete(r.jobs, session)
	}
}

// Forget is EndReconcile for a session that is gone.
func (r *Runner) Forget(session client.ObjectKey) {
	r.gate.Leave(session)
	r.mutex.Lock()
	defer r.mutex.Unlock()
	delete(r.logouts, session)
	if j := r.jobs[session]; j != nil && !j.Running {
		delete(r.jobs, session)
	}
}

// task is a call to a provider, with its writes.
type task func(*job, *throttle.Permit) (claimErr error)

// start runs work if the provider has room for a call, and wakes the session when that is done.
func (r *Runner) start(session *v1alpha1.AuthSession, request throttle.Request, work task) Admission {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.stopping {
		return Admission{}
	}
	request.Session = client.ObjectKeyFromObject(session)
	permit, outage := r.gate.Enter(request)
	if permit == nil {
		return Admission{Queued: true, Outage: outage}
	}
	j := &job{Snapshot: Snapshot{Running: true}, session: session}
	r.jobs[request.Session] = j
	r.goCall(func() {
		claimErr := work(j, permit)
		permit.End(throttle.NoCall, "")
		r.update(j, PriorityPublish, func() { j.Snapshot = Snapshot{Ended: true, ClaimErr: claimErr} })
		r.endBacklog(request.Origin)
	})
	return Admission{Started: true}
}

// goCall runs a call to a provider in a goroutine that Drain waits for.
func (r *Runner) goCall(call func()) {
	r.Metrics.Running.Inc()
	r.running.Go(func() {
		defer r.Metrics.Running.Dec()
		call()
	})
}

// update changes a job that is still running, and wakes its session. A timeout can fire just as a job ends.
func (r *Runner) update(j *job, priority int, change func()) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if j.Running {
		change()
		r.Wake(client.ObjectKeyFromObject(j.session), priority)
	}
}

// WakeAfterBacklog reports whether there is a backlog of calls to the provider. If so, the session is woken once that has ended.
func (r *Runner) WakeAfterBacklog(session client.ObjectKey, origin string) bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.stopping || !r.gate.IsSaturated(origin) {
		return false
	}
	if r.afterBacklog[origin] == nil {
		r.afterBacklog[origin] = sets.New[client.ObjectKey]()
	}
	r.afterBacklog[origin].Insert(session)
	return true
}

// endBacklog wakes the sessions that have waited for an origin's backlog, if that is over. The queue keeps the priority
// of their timers, which goes by their new tokens, so they rank below the sessions that still need one.
func (r *Runner) endBacklog(origin string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(r.afterBacklog[origin]) == 0 || r.gate.HasQueue(origin) {
		return
	}
	for session := range r.afterBacklog[origin] {
		r.Wake(session, PriorityEvent)
	}
	delete(r.afterBacklog, origin)
}

// Stopping reports whether Drain has been called.
func (r *Runner) Stopping() bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.stopping
}

// Drain starts no more jobs, and waits for those that are running, for as long as that takes. Then, unless
// ctx has ended, it gives the controller a moment to publish what they brought.
func (r *Runner) Drain(ctx context.Context) {
	r.mutex.Lock()
	r.stopping = true
	r.mutex.Unlock()
	r.running.Wait()

	_ = wait.PollUntilContextTimeout(ctx, 20*time.Millisecond, publishWait, true, func(context.Context) (bool, error) {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		return len(r.jobs) == 0, nil
	})
}
