package secrets

import (
	"bytes"
	"context"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/writecache"
	"github.com/authsession/authsession/internal/refresh"
)

// Suppose that etcd is restored from a snapshot. The state and the status go back together, so nothing in the cluster shows
// that the refresh token has been spent since. Sending it would end the session. But an operator that kept running has seen the
// newer state, and can write it back. It recognises a restore by a resourceVersion that goes down.

// RememberStates returns the handler, for the informer of Own, that notes the newest version of each state Secret.
func (c *Client) RememberStates() toolscache.ResourceEventHandler {
	note := func(object any) {
		if secret, _ := object.(*corev1.Secret); secret != nil && secret.Type == v1alpha1.StateSecretType {
			c.newestStates.Note(secret)
		}
	}
	return toolscache.ResourceEventHandlerFuncs{
		AddFunc:    note,
		UpdateFunc: func(_, object any) { note(object) },
		DeleteFunc: func(object any) {
			if name, err := toolscache.DeletionHandlingObjectToName(object); err == nil {
				c.newestStates.Forget(name.AsNamespacedName())
			}
		},
	}
}

// rememberWrite notes a state Secret that this process has just written. Its watch event often arrives before the reply to the
// write. The cache's object is then kept, or a second copy of the state would stay in memory until the next refresh.
func (c *Client) rememberWrite(written *corev1.Secret) {
	if known := c.newestStates.Get(client.ObjectKeyFromObject(written)); known == nil || known.ResourceVersion != written.ResourceVersion {
		c.newestStates.Note(written)
	}
}

// undoRestore writes the newest state back over one that a restore has brought back, and returns the Secret as it then is.
func (s *StateStore) undoRestore(ctx context.Context, restored, newest *corev1.Secret) (*corev1.Secret, error) {
	theirs, theirsErr := refresh.Decode(restored.Data[StateKey])
	ours, oursErr := refresh.Decode(newest.Data[StateKey])
	bothReadable := theirsErr == nil && oursErr == nil
	differ := !bytes.Equal(restored.Data[StateKey], newest.Data[StateKey])
	if bothReadable && differ && ours.Supersedes(theirs) {
		restored.Data = newest.DeepCopy().Data
		if err := s.client.put(ctx, restored); err != nil {
			return nil, err
		}
		s.writtenBack = true
		log.FromContext(ctx).Info("etcd was restored to an older state of the session; wrote the newest one back", "secret", s.key().String())
	}
	s.client.newestStates.Forget(s.key())
	s.client.newestStates.Note(restored)
	s.client.recent.Correct(newest, restored)
	return restored, nil
}

// WrittenBack reports whether this store has undone a restore of etcd.
func (s *StateStore) WrittenBack() bool { return s.writtenBack }

// Refetch reads a session's Secrets past the cache. Later reads return what it found, until the cache changes.
// It reports whether the cache was ahead of the API server, as it is after a restore of etcd.
func (c *Client) Refetch(ctx context.Context, session *v1alpha1.AuthSession) (wentBack bool, _ error) {
	for _, name := range []string{string(session.Spec.SecretName), v1alpha1.StateSecretName(session.Name)} {
		key, cached := client.ObjectKey{Namespace: session.Namespace, Name: name}, &corev1.Secret{}
		if err := c.Own.Get(ctx, key, cached, client.UnsafeDisableDeepCopy); apierrors.IsNotFound(err) {
			continue
		} else if err != nil {
			return wentBack, err
		}
		live, err := getLive(ctx, c.Live, key)
		if err != nil {
			return wentBack, err
		}
		if live != nil {
			wentBack = wentBack || writecache.IsNewer(cached, live)
			c.recent.Correct(cached, live)
		}
	}
	return wentBack, nil
}
