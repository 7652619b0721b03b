package runner

import (
	"cmp"
	"context"
	"errors"

	"github.com/go-logr/logr"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/provider/throttle"
	"github.com/authsession/authsession/internal/refresh"
)

const (
	// commitFailuresLogged is how many failed commits pass between log lines.
	commitFailuresLogged = 20
	// commitFailuresReported is after how many failed commits the status says so.
	commitFailuresReported = 3

	replyPanicked = "Handling the provider's reply failed, which is a bug in the operator; please report it"
)

// Exchange asks for the exchange that a reconcile has found due.
type Exchange struct {
	Session *v1alpha1.AuthSession
	Config  provider.Config
	// Store last read or wrote Progress.State.
	Store    *secrets.StateStore
	Progress refresh.Progress
	Facts    *refresh.Facts
	Cluster  refresh.Cluster
}

// StartExchange claims, calls the provider and commits, if the provider has room.
func (r *Runner) StartExchange(ctx context.Context, request Exchange) Admission {
	state, now := request.Progress.State, r.Clock.Now()
	request.Store = request.Store.Fork()
	wanted := throttle.Request{
		Origin: request.Facts.Spec.Origin, Endpoint: request.Config.Endpoint(), Expiry: cmp.Or(state.Current.Access.ExpiresAt, now),
		Failures: state.Current.Failure.Count + state.Login.Failure.Count,
	}
	return r.start(request.Session, wanted, func(j *job, permit *throttle.Permit) error {
		if due := request.Progress.ScheduledAt; !due.IsZero() {
			r.Metrics.Lateness.Observe(now.Sub(due).Seconds())
		}
		logger := log.FromContext(ctx).WithValues("kind", request.Progress.Due)
		x := &exchangeJob{Exchange: request, runner: r, job: j, permit: permit, answer: throttle.NoCall, log: logger}
		return x.run(ctx)
	})
}

// exchangeJob is a running exchange. It implements refresh.Observer.
type exchangeJob struct {
	Exchange
	runner *Runner
	job    *job
	permit *throttle.Permit
	log    logr.Logger

	// answer is what the call has shown about the endpoint.
	answer         throttle.Answer
	holdsTokens    bool
	commitFailures int
}

func (x *exchangeJob) run(ctx context.Context) (claimErr error) {
	r := x.runner
	exchange := refresh.Exchange{
		Store: x.Store, State: *x.Progress.State, Kind: x.Progress.Due, Facts: x.Facts, Cluster: x.Cluster,
		Provider: r.Providers.Client(x.Config), Observer: x,
	}
	report, err := r.Process.Run(ctx, exchange)
	x.permit.End(x.answer, "")
	if x.holdsTokens {
		r.Metrics.Uncommitted.Dec()
	}

	if report.Panic != nil {
		x.log.Error(report.Panic, replyPanicked, "requestID", report.ID)
	}
	result := report.Result
	switch logger := x.log.WithValues("requestID", report.ID, "outcome", result.Outcome); {
	case errors.Is(err, refresh.ErrConflict):
		x.log.V(1).Info("The state changed before the claim; nothing was sent")
	case err != nil:
		x.log.Error(err, "The claim could not be written; nothing was sent")
	case report.Stored:
		logger.Info("Stored a new token")
	case result.Outcome == refresh.Succeeded:
		logger.Info("Dropped a token, because it had expired, was another account's, or the session had moved on")
	default:
		logger.Info("The exchange failed", "reason", result.Reason, "detail", result.Detail)
	}
	r.Record(x.Session, status.ExchangeEvents(&exchange, report)...)

	if orphans := report.Orphans(&x.Facts.Spec, x.latestSession().Spec.DeletionPolicy); orphans != nil {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		r.revokeBesideJob(ctx, Revocation{Session: x.Session, Config: x.Config, Families: orphans})
	}
	return err
}

func (x *exchangeJob) latestSession() *v1alpha1.AuthSession {
	x.runner.mutex.Lock()
	defer x.runner.mutex.Unlock()
	return x.job.session
}

func (x *exchangeJob) Slow(id string) {
	x.runner.update(x.job, PriorityEvent, func() { x.job.SlowRequest = id })
}

func (x *exchangeJob) Answered(result refresh.Result) {
	// The permit also limits how many exchanges write at once. A login with no claim does all its writing now, so it keeps the
	// permit until that is done. Otherwise calls would outrun the API server, and their tokens would pile up in memory.
	if x.Progress.Due != refresh.KindLogin || !x.Facts.Spec.LoginSpendsNothing || result.Outcome != refresh.Succeeded {
		x.permit.End(answerOf(result), result.Detail)
	}
	x.answer = answerOf(result)
	x.runner.Metrics.Exchanged(x.Progress.Due, result.Outcome, max(x.runner.Clock.Since(result.SentAt), 0))
	if x.holdsTokens = result.Tokens != (refresh.Tokens{}); x.holdsTokens {
		x.runner.Metrics.Uncommitted.Inc()
	}
}

// answerOf returns what a result says about the endpoint. One that was never called, as when a key does not parse, says nothing.
// If it counted as an answer, one broken session would end the pause of all that wait for an outage to pass.
func answerOf(result refresh.Result) throttle.Answer {
	switch {
	case result.Reason == v1alpha1.ReasonRateLimited:
		return throttle.Throttled
	case result.Reason == v1alpha1.ReasonProviderUnavailable:
		return throttle.Unavailable
	case result.Answered:
		return throttle.Answered
	default:
		return throttle.NoCall
	}
}

func (x *exchangeJob) Stopping() bool { return x.runner.Stopping() }

func (x *exchangeJob) CommitFailed(err error) {
	x.permit.End(x.answer, "")
	if x.commitFailures%commitFailuresLogged == 0 {
		x.log.Error(err, "The commit failed; holding the outcome in memory and trying again", "holdsTokens", x.holdsTokens)
	}
	if x.commitFailures++; x.commitFailures == commitFailuresReported {
		x.runner.update(x.job, PriorityEvent, func() { x.job.CommitErr = err })
	}
}

func (x *exchangeJob) RefreshRequest() string {
	return refresh.RequestOf(x.latestSession(), v1alpha1.RefreshRequestedAnnotation)
}

func (x *exchangeJob) Discarded(ctx context.Context) (bool, error) {
	return x.Store.Discarded(ctx, x.latestSession())
}
