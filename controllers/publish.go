package controllers

import (
	"context"

	corev1 "k8s.io/api/core/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// publish brings the token Secret in line with the state and the spec.
func (p *pass) publish(ctx context.Context, seen *observation, state *refresh.State) error {
	publication := seen.token.Prepare(p.session, state)
	seen.template = publication.Problem
	if seen.intent.Suspended {
		return nil
	}
	if err := seen.store.Relabel(ctx, *state); err != nil {
		return err
	}
	ours := seen.token.Conflict == nil
	if !ours || !state.Publishable() || seen.token.Revision() > state.Revision || !publication.Needed() {
		return nil
	}

	missing := seen.token.Missing()
	if missing {
		if err := p.confirm(ctx, seen, state); err != nil {
			return err
		}
	}
	var err error
	seen.token, err = p.secrets.Publish(ctx, publication)
	p.memory.tokenUID = seen.token.UID()
	if err == nil && missing && p.session.Status.ExpiresAt != nil {
		p.event(p.session, corev1.EventTypeNormal, v1alpha1.EventSecretRepaired, "The token Secret was deleted, and has been made again.")
	}
	return err
}

// confirm checks the caches before a create, which no resourceVersion guards: it must not bring back
// the Secret of a deleted session, nor an older revision.
func (p *pass) confirm(ctx context.Context, seen *observation, state *refresh.State) error {
	var session v1alpha1.AuthSession
	if err := p.live.Get(ctx, p.key, &session); err != nil {
		return conflictIfGone(err)
	}
	stored, err := seen.store.Load(ctx)
	if err == nil && (session.UID != p.session.UID || !session.DeletionTimestamp.IsZero() || stored == nil || stored.Revision != state.Revision) {
		return refresh.ErrConflict
	}
	return err
}
