package controllers

import (
	"context"
	"errors"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

// revocation ends a session at its provider, best effort: nothing local depends on how it goes.
type revocation struct {
	*Reconciler
	session *v1alpha1.AuthSession
	client  *provider.Client
	// blocked says what the provider settings lack.
	blocked *refresh.Problem
	log     logr.Logger
}

func (p *pass) newRevocation(ctx context.Context, config provider.Config, blocked *refresh.Problem) revocation {
	return revocation{Reconciler: p.Reconciler, session: p.session, client: p.providers.Client(config), blocked: blocked, log: log.FromContext(ctx)}
}

func (r revocation) run(ctx context.Context, chains []refresh.Chain) {
	for _, chain := range chains {
		call := r.client.NewCall(r.keeper.NewID())
		call.Chain = chain
		var err error = r.blocked
		if r.blocked == nil {
			err = r.client.Revoke(context.WithoutCancel(ctx), call)
		}
		switch {
		case err == nil:
			r.log.Info("Ended the session at the provider", "requestID", call.ID)
			r.event(r.session, corev1.EventTypeNormal, v1alpha1.EventRevoked, "The provider has ended the session.")
		case errors.Is(err, provider.ErrNoRevocation):
			r.log.Info("The session has ended locally only", "detail", err.Error())
		default:
			r.log.Info("The session could not be ended at the provider", "requestID", call.ID, "detail", err.Error())
			r.event(r.session, corev1.EventTypeWarning, v1alpha1.EventRevocationFailed,
				"The tokens are gone from the cluster, but the session may be alive at the provider: end it there. The cause: "+err.Error())
		}
	}
}
