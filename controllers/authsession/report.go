package authsession

import (
	"cmp"
	"context"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/authsession/authsession/controllers/authsession/status"
)

// report writes the status if it has changed, and then its events: the write is conditional, so only one
// process announces a change.
func (r *Reconciler) report(ctx context.Context, rc *reconcileContext) error {
	if rc.unusable == nil && rc.job.Running && rc.job.CommitErr == nil && rc.stateWasReplaced() {
		// The exchange's commit is about to write the state again, and until then there is nothing true to say. If that commit
		// keeps failing, the status must say so, and must not stay Ready past the token's expiry.
		return nil
	}
	in := r.statusInput(ctx, rc)
	rc.wakeBy(status.NextChange(in))
	before := &rc.session.Status
	after, events := status.Build(in)
	if before.SecretUID != "" {
		after.SecretUID = cmp.Or(rc.token.UID(), before.SecretUID)
	}
	if rc.reported = equality.Semantic.DeepEqual(before, &after); rc.reported {
		rc.memory.statusDeferredAt = time.Time{}
		return nil
	}
	if len(events) == 0 && r.defersStatus(rc, &in, &after) {
		return nil
	}
	// A status that lacks only this is not written for it, or an upgrade would write that of every session.
	after.SecretUID = cmp.Or(rc.token.UID(), before.SecretUID)

	updated := rc.session.DeepCopy()
	updated.Status = after
	if err := r.live.Status().Update(ctx, updated); err != nil {
		return conflictIfGone(err)
	}
	r.written.Note(updated)
	rc.session, rc.reported, rc.memory.statusDeferredAt = updated, true, time.Time{}
	r.record(updated, events...)
	if status.PhaseChanged(before, &after) {
		logger := log.FromContext(ctx).WithValues("phase", after.Phase)
		if cause := after.Cause(); cause != nil {
			logger = logger.WithValues("reason", cause.Reason, "message", cause.Message)
		}
		logger.Info("The session's status has changed")
	}
	return nil
}

// stateWasReplaced reports whether the state Secret has been deleted, or put back to an older version.
func (rc *reconcileContext) stateWasReplaced() bool {
	state := rc.progress.State
	if rc.stored == nil {
		// A login with no claim creates the state only at its commit.
		isFirstLogin := !state.Lost && rc.facts.Spec.LoginSpendsNothing
		return !isFirstLogin
	}
	return state.RolledBack(&rc.facts.Observed)
}

func (r *Reconciler) statusInput(ctx context.Context, rc *reconcileContext) status.Input {
	in := status.Input{
		Session: rc.session, Now: r.clock.Now(), ExpiresAt: rc.token.ExpiresAt(rc.progress.State), Revision: rc.publishedRevision(),
		Unusable: rc.unusable, State: rc.progress.State, Facts: rc.facts, Plan: rc.progress.Plan, Template: rc.template,
		SameAccount: r.findSameAccount(ctx, rc), Revocation: r.runner.LastLogout(rc.key),
		Obstacles: status.Obstacles{
			ClaimErr: rc.memory.claims.reportableErr(), CommitErr: rc.job.CommitErr, Conflict: rc.token.Conflict, SlowRequest: rc.job.SlowRequest,
			Calling: rc.job.Running || rc.progress.Due != "", Outage: rc.admission.Outage, AwaitingExchange: rc.progress.Awaiting,
		},
	}
	if rc.err != nil {
		in.WriteErr = rc.memory.reconciles.reportableErr()
	}
	return in
}
