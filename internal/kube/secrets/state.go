package secrets

import (
	"context"
	"errors"
	"fmt"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/writecache"
	"github.com/authsession/authsession/internal/refresh"
)

const (
	// StateKey holds the state document.
	StateKey = "state.json"
	// damagedKey keeps a document that could not be read, because a person may still find the refresh token in it.
	// It is dropped once the session has an access token again, or is logged out.
	damagedKey = "damaged.json"
)

// StateStore reads and writes a session's state Secret, for one goroutine. It implements refresh.Store.
type StateStore struct {
	client  *Client
	session client.ObjectKey

	secret               *corev1.Secret
	damaged, writtenBack bool
}

// State reads a session's state, from the cache if it can. The state is nil if it is missing or damaged.
// An error that is a *refresh.Problem means that the Secret must be left alone.
func (c *Client) State(ctx context.Context, session client.ObjectKey, lookup Lookup) (*StateStore, *refresh.State, error) {
	store := &StateStore{client: c, session: session}
	newest := c.newestStates.Get(store.key())
	secret, err := c.get(ctx, store.key(), lookup)
	switch {
	case err != nil:
		return nil, nil, err
	case secret == nil:
		c.newestStates.Forget(store.key())
	case newest != nil && writecache.IsNewer(newest, secret):
		// The cached state is older than one that this process has seen, as after a restore of etcd. See restore.go.
		return c.LiveState(ctx, session)
	}
	state, err := store.open(secret)
	return store, state, err
}

func (s *StateStore) key() client.ObjectKey { return stateKeyOf(s.session) }

func stateKeyOf(session client.ObjectKey) client.ObjectKey {
	return client.ObjectKey{Namespace: session.Namespace, Name: v1alpha1.StateSecretName(session.Name)}
}

func (s *StateStore) open(secret *corev1.Secret) (*refresh.State, error) {
	s.secret, s.damaged = nil, false
	if secret == nil {
		return nil, nil
	}
	if secret.Type != v1alpha1.StateSecretType {
		return nil, refresh.Problemf(v1alpha1.ReasonSecretConflict,
			"The Secret %s, which would hold this session's state, is someone else's and is left untouched. "+
				"Delete it, or give the AuthSession another name.", secret.Name)
	}
	state, err := refresh.Decode(secret.Data[StateKey])
	if errors.Is(err, refresh.ErrTooNew) {
		return nil, refresh.Problemf(v1alpha1.ReasonStateTooNew,
			"The Secret %s was written by a newer release of the operator, and is left untouched. Upgrade the operator.", secret.Name)
	}
	s.secret, s.damaged = secret, err != nil
	return state, nil
}

// LiveState is State past the cache. It returns a store with an error too.
func (c *Client) LiveState(ctx context.Context, session client.ObjectKey) (*StateStore, *refresh.State, error) {
	store := &StateStore{client: c, session: session}
	state, err := store.Load(ctx)
	return store, state, err
}

// CreatedAt implements refresh.Store.
func (s *StateStore) CreatedAt() time.Time {
	if s.secret == nil {
		return time.Time{}
	}
	return s.secret.CreationTimestamp.Time
}

// Fork returns a copy for another goroutine, which remembers the Secret's version by itself from then on.
func (s *StateStore) Fork() *StateStore { return new(*s) }

// Damaged reports whether there is a state Secret with no readable state.
func (s *StateStore) Damaged() bool { return s.damaged }

// Load implements refresh.Store.
func (s *StateStore) Load(ctx context.Context) (*refresh.State, error) {
	newest := s.client.newestStates.Get(s.key())
	secret, err := getLive(ctx, s.client.Live, s.key())
	if secret != nil && newest != nil && writecache.IsNewer(newest, secret) {
		secret, err = s.undoRestore(ctx, secret, newest)
	}
	if apierrors.IsForbidden(err) {
		return nil, fmt.Errorf("%w: %w", refresh.ErrForbidden, err)
	} else if err != nil {
		return nil, err
	}
	state, err := s.open(secret)
	if s.secret != nil {
		s.client.recent.Note(s.secret)
	}
	return state, err
}

// Save implements refresh.Store.
func (s *StateStore) Save(ctx context.Context, state refresh.State) error {
	document, err := refresh.Encode(state)
	if err != nil {
		return err
	}
	// The Secret has no owner reference, so that it can outlive its AuthSession under the deletion policy Retain.
	secret := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: s.key().Namespace, Name: s.key().Name}, Type: v1alpha1.StateSecretType}
	data := map[string][]byte{StateKey: document}
	if s.secret != nil {
		secret = s.secret.DeepCopy()
		damaged := secret.Data[damagedKey]
		if s.damaged {
			damaged = secret.Data[StateKey]
		}
		fits := len(damaged) > 0 && len(damaged)+len(document) <= refresh.MaxDocumentSize
		mayBeNeeded := state.Current.Access.Token == "" && state.End.Reason != v1alpha1.ReasonLoggedOut
		if fits && mayBeNeeded {
			data[damagedKey] = damaged
		}
	}
	secret.Data = data
	// This turns off the tracking of field managers, which is a tenth of the API server's work on a write.
	secret.ManagedFields = []metav1.ManagedFieldsEntry{{}}
	metav1.SetMetaDataLabel(&secret.ObjectMeta, v1alpha1.SessionLabel, s.session.Name)
	if err := s.client.put(ctx, secret); err != nil {
		return err
	}
	s.secret, s.damaged = secret, false
	s.client.rememberWrite(secret)
	if isImmutable(secret) {
		// If this write was a claim, the new token could never be committed. Report a failure, so that no refresh token is sent.
		return fmt.Errorf("the Secret %s was made immutable by an admission policy, so later changes are %w", secret.Name, refresh.ErrNotWritten)
	}
	return nil
}

// LacksLabel reports whether the Secret has lost the label by which it is cached. Save puts that back.
func (s *StateStore) LacksLabel() bool {
	return s.secret != nil && !s.damaged && s.secret.Labels[v1alpha1.SessionLabel] != s.session.Name
}

// Delete removes the state Secret, if that is still as it was read.
func (s *StateStore) Delete(ctx context.Context) error {
	if s.secret == nil {
		return nil
	}
	return s.client.remove(ctx, s.secret)
}

// Discarded reports whether the session, as it was last seen, has been deleted and its state is not wanted.
func (s *StateStore) Discarded(ctx context.Context, lastSeen *v1alpha1.AuthSession) (bool, error) {
	live := &v1alpha1.AuthSession{}
	if err := s.client.Live.Get(ctx, s.session, live); apierrors.IsNotFound(err) {
		live = nil
	} else if err != nil {
		return false, err
	}
	if refresh.Discarded(lastSeen, live) {
		return true, nil
	}
	if stillExists := live != nil && live.DeletionTimestamp.IsZero(); stillExists {
		return false, nil
	}
	// The session is deleted, and its state is to be retained. But if the whole namespace is being deleted, the state can never
	// be written, and the commit would be retried for ever. In that case either the operator's Role there is gone, or the API
	// server refuses to create anything.
	if _, err := getLive(ctx, s.client.Live, s.key()); apierrors.IsForbidden(err) {
		return true, nil
	}
	probe := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: s.key().Namespace, Name: s.key().Name}}
	err := s.client.Live.Create(ctx, probe, client.DryRunAll)
	return apierrors.IsNotFound(err) || apierrors.HasStatusCause(err, corev1.NamespaceTerminatingCause), nil
}
