package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

// checkHandover finds, before anybody logs in, what would keep the tokens from the operator.
func checkHandover(ctx context.Context, s *session) error {
	if err := s.checkRunning(); err != nil {
		return err
	}
	if cause := s.cause(); cause != nil && (cause.Reason == v1alpha1.ReasonSecretConflict || cause.Reason == v1alpha1.ReasonStateTooNew) {
		return fmt.Errorf("%s could not use a login now: %s", s.Name, describe(cause))
	}
	switch existing, err := readHandover(ctx, s); {
	case err != nil:
		return fmt.Errorf("the hand-over could not be followed: %w", explain(err))
	case existing != nil && existing.Type != v1alpha1.HandoverSecretType:
		return fmt.Errorf("the Secret %s is someone else's, and the hand-over needs its name: move it out of the way", existing.Name)
	case existing != nil:
		return fmt.Errorf("an earlier login still waits in the Secret %s: %s, or discard that login with %s", existing.Name, checkOperator, discardCommand(s))
	}
	// A dry run meets quotas and admission policies as well as RBAC.
	if err := s.cluster.Create(ctx, newHandover(s, refresh.Import{}), client.DryRunAll); err != nil {
		return fmt.Errorf("the hand-over Secret could not be created: %w", explain(err))
	}
	return nil
}

// handOver leaves the tokens for the operator, and waits for what it makes of them.
func (p *plugin) handOver(ctx context.Context, s *session, tokens refresh.Import) error {
	if err := p.deposit(ctx, s, tokens); err != nil {
		return fmt.Errorf("the tokens did not reach the operator, so try again once this is mended: %w", err)
	}
	trial, taken := newTrial(s), false
	return p.await(ctx, s, func(ctx context.Context) (bool, error) {
		if taken {
			return trial.judge()
		}
		// Only a status that is read after the deletion is sure to be about these tokens.
		waiting, err := readHandover(ctx, s)
		taken = err == nil && waiting == nil
		if waiting != nil && s.Status.Phase == v1alpha1.PhaseSuspended && s.Spec.Suspend {
			return false, suspendedMeanwhile(s, "hand-over Secret "+waiting.Name)
		}
		return false, nil
	}, func() string {
		if taken {
			return trial.undecided()
		}
		return fmt.Sprintf("no operator has taken the tokens. They wait in the Secret %s, and are adopted when one does, with no new login: %s. To discard them, run %s",
			v1alpha1.HandoverSecretName(s.Name), checkOperator, discardCommand(s))
	})
}

// deposit creates the hand-over Secret. The tokens are nowhere else, so it outlasts an outage and a first Ctrl-C.
func (p *plugin) deposit(ctx context.Context, s *session, tokens refresh.Import) error {
	origin := originOf(s.AuthSession)
	var failure error
	err := wait.PollUntilContextTimeout(context.WithoutCancel(ctx), pollInterval, max(p.timeout, defaultTimeout), true, func(ctx context.Context) (bool, error) {
		// A login takes a while, in which the revision, the spec and even the UID may change.
		if failure = s.reload(ctx); failure == nil {
			if moved := originOf(s.AuthSession); moved != origin {
				failure = fmt.Errorf("they are from %s, and the spec now names %s", origin, moved)
				return false, failure
			}
			failure = createHandover(ctx, s, tokens)
		}
		if failure != nil && !mayPass(failure) {
			return false, failure
		}
		return failure == nil, nil
	})
	if err != nil {
		return explain(failure)
	}
	return nil
}

func createHandover(ctx context.Context, s *session, tokens refresh.Import) error {
	secret := newHandover(s, tokens)
	err := s.cluster.Create(ctx, secret)
	if !apierrors.IsAlreadyExists(err) {
		return err
	}
	// It may be from an earlier try whose reply was lost.
	existing, err := readHandover(ctx, s)
	if err != nil || existing != nil && equality.Semantic.DeepEqual(existing.Data, secret.Data) {
		return err
	}
	return errors.New("another login has got there first, and waits for an operator")
}

func newHandover(s *session, tokens refresh.Import) *corev1.Secret {
	values := map[string]string{
		v1alpha1.RefreshTokenKey: string(tokens.Refresh), v1alpha1.AccessTokenKey: string(tokens.Access),
		v1alpha1.IDTokenKey: string(tokens.ID), v1alpha1.TokenTypeKey: tokens.Type,
	}
	if !tokens.ExpiresAt.IsZero() {
		values[v1alpha1.ExpiresAtKey] = tokens.ExpiresAt.UTC().Format(time.RFC3339)
	}
	data := map[string][]byte{}
	for key, value := range values {
		if value != "" {
			data[key] = []byte(value)
		}
	}
	return &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{
			Namespace: s.Namespace, Name: v1alpha1.HandoverSecretName(s.Name),
			Labels:          map[string]string{v1alpha1.SessionLabel: s.Name},
			OwnerReferences: []metav1.OwnerReference{{APIVersion: v1alpha1.GroupVersion.String(), Kind: v1alpha1.Kind, Name: s.Name, UID: s.UID}},
		},
		Type: v1alpha1.HandoverSecretType, Data: data,
	}
}

// readHandover returns nil if there is none.
func readHandover(ctx context.Context, s *session) (*corev1.Secret, error) {
	secret := &corev1.Secret{}
	if err := s.cluster.Get(ctx, client.ObjectKey{Namespace: s.Namespace, Name: v1alpha1.HandoverSecretName(s.Name)}, secret); err != nil {
		return nil, client.IgnoreNotFound(err)
	}
	return secret, nil
}

func discardCommand(s *session) string {
	return fmt.Sprintf("`kubectl delete secret %s -n %s`", v1alpha1.HandoverSecretName(s.Name), s.Namespace)
}

func originOf(session *v1alpha1.AuthSession) string {
	return (&provider.Config{Spec: session.Spec.Provider}).Origin()
}
