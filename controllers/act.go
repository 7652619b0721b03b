package controllers

import (
	"cmp"
	"context"

	corev1 "k8s.io/api/core/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/pacing"
	"github.com/authsession/authsession/internal/refresh"
)

// act starts the calls that are due. It returns what holds the session up, beyond what its state says.
func (p *pass) act(ctx context.Context, seen *observation, progress refresh.Progress) *refresh.Problem {
	if progress.Adopted {
		p.event(p.session, corev1.EventTypeNormal, v1alpha1.EventLoggedIn, "Took over the imported session.")
	}
	if len(progress.Dropped) > 0 {
		revocation := p.newRevocation(ctx, seen.provider, seen.intent.Blocked)
		p.tasks.start(func() { revocation.run(ctx, progress.Dropped) })
	}

	trouble, retryAt := p.memory.exchangeTrouble(progress.Due != "")
	switch {
	case progress.Due == "" || p.tasks.closed() || retryAt.After(p.clock.Now()):
		p.wakeBy(retryAt)
	case p.start(ctx, seen, progress):
		trouble = refresh.Problemf(v1alpha1.ReasonProviderUnavailable,
			"Calls to %s fail for one session after another, so this one waits while the operator probes it. The session is kept; check the provider.", seen.intent.Origin)
	}
	if progress.Awaiting {
		trouble = refresh.Problemf(v1alpha1.ReasonAwaitingExchange,
			"Another operator process began an exchange and has not stored its result. It may hold the new token, so nothing is sent for now. The wait ends by itself, before the access token expires if there is time.")
	}

	// An outage stands until a call has ended it, so that a session in line does not flap.
	standing := causeOf(&p.session.Status)
	if standing != nil && standing.Reason == v1alpha1.ReasonProviderUnavailable && (p.busy || progress.Due != "") &&
		(trouble == nil || trouble.Reason != v1alpha1.ReasonSecretWriteFailed) {
		trouble = standing
	}
	return cmp.Or(seen.token.Conflict, trouble)
}

// start begins the exchange if the provider has room for it, and reports whether the provider is down.
// Otherwise the gate wakes the session when its turn has come.
func (p *pass) start(ctx context.Context, seen *observation, progress refresh.Progress) (down bool) {
	state, now := &progress.State, p.clock.Now()
	turn, down := p.gate.Enter(pacing.Request{
		Session: p.key, Origin: seen.intent.Origin, Expiry: cmp.Or(state.Current.ExpiresAt, now),
		Failures: state.Current.Failure.Count + state.Login.Failure.Count,
	})
	if p.inLine = turn == nil; p.inLine {
		return down
	}
	f := p.newFlight(ctx, seen, progress, turn)
	p.memory.beginExchange()
	if !p.tasks.start(func() { f.run(ctx) }) {
		p.memory.endExchange(nil, now)
		turn.End(pacing.NoCall)
	} else if !progress.ScheduledAt.IsZero() {
		p.metrics.Lateness.Observe(now.Sub(progress.ScheduledAt).Seconds())
	}
	return false
}
