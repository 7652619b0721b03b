package controllers

import (
	"context"
	"errors"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/controllerutil"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/pacing"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/secrets"
)

// revokePatience is how long a deletion waits for the provider.
const revokePatience = 30 * time.Second

// syncFinalizer has a finalizer only where there is work for one, so that Retain needs no running operator.
func (p *pass) syncFinalizer(ctx context.Context) error {
	return p.setFinalizer(ctx, p.session.Spec.DeletionPolicy != v1alpha1.DeletionRetain)
}

func (p *pass) setFinalizer(ctx context.Context, wanted bool) error {
	if controllerutil.ContainsFinalizer(p.session, v1alpha1.Finalizer) == wanted {
		return nil
	}
	updated := p.session.DeepCopy()
	if wanted {
		controllerutil.AddFinalizer(updated, v1alpha1.Finalizer)
	} else {
		controllerutil.RemoveFinalizer(updated, v1alpha1.Finalizer)
	}
	if err := p.live.Patch(ctx, updated, client.MergeFromWithOptions(p.session, client.MergeFromWithOptimisticLock{})); err != nil {
		return conflictIfGone(err)
	}
	p.written.Note(updated)
	p.session = updated
	return nil
}

// finalize carries out the deletion policy. An exchange that is still out finds the state gone, and
// drops or revokes its tokens itself.
func (p *pass) finalize(ctx context.Context) error {
	policy := p.session.Spec.DeletionPolicy
	if policy == v1alpha1.DeletionRetain || !controllerutil.ContainsFinalizer(p.session, v1alpha1.Finalizer) {
		return p.setFinalizer(ctx, false)
	}
	// A stale cache must not delete the state of a new session that has this one's name.
	var live v1alpha1.AuthSession
	if err := p.live.Get(ctx, p.key, &live); err != nil || live.UID != p.session.UID {
		return client.IgnoreNotFound(err)
	}
	store, state, err := p.secrets.State(ctx, p.key, p.memory.deletionPolicy)
	if problem, untouchable := errors.AsType[*refresh.Problem](err); untouchable {
		p.event(p.session, corev1.EventTypeWarning, problem.Reason, problem.Message)
		return p.setFinalizer(ctx, false)
	} else if err != nil {
		return err
	}
	if policy == v1alpha1.DeletionRevoke && state != nil {
		if done, err := p.revokeFirst(ctx, state); !done {
			return err
		}
	}
	if err := store.Delete(ctx); err != nil {
		return err
	}
	return p.setFinalizer(ctx, false)
}

// revokeFirst reports whether the deletion may go on: the stored tokens have been tried, or time is up.
func (p *pass) revokeFirst(ctx context.Context, state *refresh.State) (done bool, err error) {
	m, now := p.memory, p.clock.Now()
	if m.revokeBy.IsZero() {
		m.revokeBy = now.Add(revokePatience)
	}
	if !now.Before(m.revokeBy) {
		p.event(p.session, corev1.EventTypeWarning, v1alpha1.EventRevocationFailed, "The provider did not end the session in time. It may still be alive there.")
		return true, nil
	}
	p.wakeBy(m.revokeBy)
	if p.busy {
		return false, nil
	}
	if len(state.Chains()) == 0 || m.revoked == state.Revision+1 {
		return true, nil
	}

	config, blocked, err := secrets.ReadProvider(ctx, &p.session.Spec.Provider, p.secrets.Source(p.key.Namespace, &m.inputs))
	if err != nil {
		return false, err
	}
	turn, _ := p.gate.Enter(pacing.Request{Session: p.key, Origin: config.Origin(), Expiry: now})
	if p.inLine = turn == nil; p.inLine {
		return false, nil
	}
	revocation := p.newRevocation(ctx, config, blocked)
	m.beginExchange()
	started := p.tasks.start(func() {
		revocation.run(ctx, state.Chains())
		turn.End(pacing.NoCall)
		m.endExchange(nil, now)
		p.queue.add(p.key, priorityPublish)
	})
	if started {
		m.revoked = state.Revision + 1
	} else {
		turn.End(pacing.NoCall)
		m.endExchange(nil, now)
	}
	return false, nil
}
