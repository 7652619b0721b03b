package runner

import (
	"context"

	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/pacing"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/status"
)

// Revocation asks the provider to end a session. It is best effort: nothing in the cluster depends on it.
type Revocation struct {
	Session *v1alpha1.AuthSession
	Config  provider.Config
	// Blocked says what Config lacks.
	Blocked *refresh.Problem
	Chains  []refresh.Chain
}

// StartRevocation revokes as the session's job, if the provider has room. A deletion waits for it.
func (r *Runner) StartRevocation(ctx context.Context, request Revocation) Admission {
	return r.start(request.Session, pacing.Request{Origin: request.Config.Origin(), Expiry: r.Clock.Now()}, func(*job, *pacing.Turn) error {
		r.revoke(ctx, request)
		return nil
	})
}

// RevokeNow revokes beside any job and without waiting in line, because after a logout the tokens are nowhere else.
func (r *Runner) RevokeNow(ctx context.Context, request Revocation) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if !r.stopping {
		r.goCall(func() { r.revoke(ctx, request) })
	}
}

func (r *Runner) revoke(ctx context.Context, request Revocation) {
	client := r.Providers.Client(request.Config)
	for _, chain := range request.Chains {
		call := client.NewCall(r.Keeper.NewID())
		call.Chain = chain
		var err error = request.Blocked
		if request.Blocked == nil {
			err = client.Revoke(context.WithoutCancel(ctx), call)
		}
		if logger := log.FromContext(ctx).WithValues("requestID", call.ID); err != nil {
			logger.Info("The session could not be ended at the provider", "detail", err.Error())
			r.Record(request.Session, status.RevocationFailed(err))
		} else {
			logger.Info("Ended the session at the provider")
			r.Record(request.Session, status.Revoked)
		}
	}
}
