package authsession

import (
	"cmp"
	"context"
	"errors"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// clusterView is the cluster as one session sees it. It implements refresh.Cluster.
type clusterView struct {
	*Reconciler
	self client.ObjectKey
}

func (o clusterView) Session(ctx context.Context) (*v1alpha1.AuthSession, error) {
	live := &v1alpha1.AuthSession{}
	return live, conflictIfGone(o.live.Get(ctx, o.self, live))
}

func (o clusterView) Copies(ctx context.Context, keys []token.Fingerprint) (copies []refresh.Copy, _ error) {
	for _, key := range o.copies.find(keys...) {
		if key == o.self || slices.ContainsFunc(copies, func(known refresh.Copy) bool { return known.Session == key }) {
			continue
		}
		store, state, err := o.secrets.LiveState(ctx, key)
		switch _, unreadable := errors.AsType[*refresh.Problem](err); {
		case unreadable || errors.Is(err, refresh.ErrForbidden):
			copies = append(copies, refresh.Copy{Session: key})
		case err != nil:
			// The error would name a Secret that may be another tenant's.
			return nil, errors.New("reading a copy of the state Secret failed")
		case state != nil:
			retained := apierrors.IsNotFound(o.cache.Get(ctx, key, &v1alpha1.AuthSession{}))
			copies = append(copies, refresh.Copy{Session: key, State: state, CreatedAt: store.CreatedAt(), Retained: retained})
		}
	}
	return copies, nil
}

func (o clusterView) Holders(key token.Fingerprint) []client.ObjectKey { return o.tokens.find(key) }

func (o clusterView) Reserve(key token.Fingerprint) client.ObjectKey {
	return o.reservedImports.reserve(o.self, key)
}

// findSameAccount returns the name of a live session of the same user and client as a session that the provider has ended.
// It stays within the namespace: anyone can import a token that names any user, and must learn nothing by that.
func (r *Reconciler) findSameAccount(ctx context.Context, rc *reconcileContext) string {
	// A provider may end thousands of one account's sessions at once, and this is only a hint.
	const mostToLookAt = 32
	state := rc.progress.State
	if state.Account == "" || state.End.Reason != v1alpha1.ReasonRefreshTokenRejected {
		return ""
	}
	others := slices.DeleteFunc(r.tokens.find(state.Account), func(key client.ObjectKey) bool {
		return key.Namespace != rc.key.Namespace || key == rc.key
	})
	for _, key := range others[:min(len(others), mostToLookAt)] {
		other := &v1alpha1.AuthSession{}
		if err := r.cache.Get(ctx, key, other, client.UnsafeDisableDeepCopy); err != nil || other.Status.ExpiresAt == nil {
			continue
		}
		// The account names only the origin, which the realms of one server share.
		if provider.Describe(&other.Spec.Provider).URL == provider.Describe(&rc.session.Spec.Provider).URL {
			return key.Name
		}
	}
	return ""
}

// tokenSecretConflict decides who may create a token Secret that several sessions name: the one that had it,
// else the oldest. Otherwise a deleted Secret could come back with another account's token.
func (r *Reconciler) tokenSecretConflict(ctx context.Context, session *v1alpha1.AuthSession) *refresh.Problem {
	winner := session
	for _, key := range r.references.find(tokenSecretOf(session)) {
		other := &v1alpha1.AuthSession{}
		if key.Name == session.Name || r.cache.Get(ctx, key, other) != nil {
			continue
		}
		wantsSecret := other.DeletionTimestamp.IsZero() && other.Spec.SecretName == session.Spec.SecretName
		if wantsSecret && outranks(other, winner) {
			winner = other
		}
	}
	if winner == session {
		return nil
	}
	return secrets.Contested(string(session.Spec.SecretName), winner.Name)
}

func outranks(a, b *v1alpha1.AuthSession) bool {
	if hasPublished := a.Status.ExpiresAt != nil; hasPublished != (b.Status.ExpiresAt != nil) {
		return hasPublished
	}
	return cmp.Or(a.CreationTimestamp.Compare(b.CreationTimestamp.Time), cmp.Compare(a.Name, b.Name)) < 0
}
