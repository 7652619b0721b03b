package secrets

import (
	"context"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/saved"
)

// Handover is a login that the plugin has left for the operator.
type Handover struct {
	refresh.Import
	secret *corev1.Secret
}

// Handover returns the session's hand-over, or nil.
func (c *Client) Handover(ctx context.Context, session client.ObjectKey, paths v1alpha1.ReplyFields) *Handover {
	secret := &corev1.Secret{}
	key := client.ObjectKey{Namespace: session.Namespace, Name: v1alpha1.HandoverSecretName(session.Name)}
	if c.Own.Get(ctx, key, secret) != nil || secret.Type != v1alpha1.HandoverSecretType {
		return nil
	}
	imported, problem := saved.Import(secret.Data, paths)
	if problem != nil {
		imported.Problem = refresh.Problemf(problem.Reason, "The hand-over Secret %s", problem.Message)
	}
	imported.Source = string(secret.UID) + "/" + string(imported.Fingerprint())
	return &Handover{Import: imported, secret: secret}
}

// Consume deletes the hand-over Secret, so that no stale copy of its token remains.
func (c *Client) Consume(ctx context.Context, handover *Handover) error {
	return c.remove(ctx, handover.secret)
}
