package authsession

import (
	"context"

	"github.com/authsession/authsession/controllers/authsession/runner"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/refresh"
)

// updateState stores what changes without a provider, and finds out what is due.
func (r *Reconciler) updateState(ctx context.Context, rc *reconcileContext) (err error) {
	rc.progress, err = r.process.Reconcile(ctx, refresh.Session{
		Store: rc.store, Stored: rc.stored, Facts: rc.facts, Cluster: clusterView{r, rc.key}, Memory: &rc.memory.core,
		Busy: rc.job.Running, Stopping: r.runner.Stopping(),
	})
	if rc.store.WrittenBack() {
		r.record(rc.session, status.StateWrittenBack)
	}
	r.record(rc.session, status.ProgressEvents(&rc.progress)...)
	rc.wakeBy(rc.progress.WakeAt)
	return err
}

// startCalls hands the runner the revocation after a logout, and the exchange that is due.
func (r *Reconciler) startCalls(ctx context.Context, rc *reconcileContext) error {
	if logout := rc.progress.Logout; logout != nil {
		r.runner.RevokeAfterLogout(ctx, logout.Request, runner.Revocation{
			Session: rc.session, Config: rc.config, Blocked: rc.facts.Inputs.Blocked, Families: logout.Families,
		})
	}
	switch claims := &rc.memory.claims; {
	case rc.job.Running:
	case rc.progress.Due == "":
		*claims = apiBackoff{}
	case claims.retryAt.After(r.clock.Now()):
		rc.wakeBy(claims.retryAt)
	default:
		rc.admission = r.runner.StartExchange(ctx, runner.Exchange{
			Session: rc.session, Config: rc.config, Store: rc.store, Progress: rc.progress, Facts: rc.facts, Cluster: clusterView{r, rc.key},
		})
	}
	return nil
}

// relabel puts the state Secret's label back if someone has removed it. A mutating webhook may remove it from every write, so
// this is tried only once.
func (r *Reconciler) relabel(ctx context.Context, rc *reconcileContext) error {
	if !rc.store.LacksLabel() {
		rc.memory.labelRemoved = false
	} else if !rc.memory.labelRemoved && !rc.facts.Spec.Suspended {
		if err := rc.store.Save(ctx, *rc.progress.State); err != nil {
			return err
		}
		if rc.memory.labelRemoved = rc.store.LacksLabel(); rc.memory.labelRemoved {
			r.record(rc.session, status.SecretAltered)
		}
	}
	return nil
}

// publish brings the token Secret in line with the state and the spec.
func (r *Reconciler) publish(ctx context.Context, rc *reconcileContext) (err error) {
	state := rc.progress.State
	publication := rc.token.Prepare(rc.session, state)
	rc.template = publication.Problem
	if rc.facts.Spec.Suspended {
		return nil
	}
	if ours := rc.token.Conflict == nil; !ours || !state.MayPublish(rc.facts) || !publication.Needed() {
		return nil
	}

	missing := rc.token.Missing()
	if !rc.token.OwnedBy(rc.session) {
		if err := state.CheckBeforeFirstPublish(ctx, rc.facts, rc.store, clusterView{r, rc.key}); err != nil {
			return err
		}
	}
	wasAltered := rc.token.Altered()
	rc.token, err = r.secrets.Publish(ctx, publication)
	rc.memory.token = rc.token.Known()
	if rc.token.Altered() && !wasAltered {
		r.record(rc.session, status.SecretAltered)
	}
	if err == nil && missing && rc.session.Status.ExpiresAt != nil {
		r.record(rc.session, status.SecretRepaired)
	}
	return err
}

// deleteHandover comes last. When the plugin sees the Secret go, it reads from the status what became of the tokens.
func (r *Reconciler) deleteHandover(ctx context.Context, rc *reconcileContext) error {
	if rc.handover == nil || !rc.progress.State.HasHandled(&rc.handover.Import) || !rc.reported || rc.facts.Spec.Suspended {
		return nil
	}
	return r.secrets.Consume(ctx, rc.handover)
}
