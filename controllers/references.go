package controllers

import (
	"slices"
	"sync"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/secrets"
)

// references knows which sessions name which Secrets and ConfigMaps. A field index on the cache would do
// the same with a map for each entry, which at ten thousand sessions is tens of megabytes.
type references struct {
	mutex sync.RWMutex
	users map[target][]string
}

type target struct {
	namespace string
	secrets.Reference
}

func tokenSecretOf(session *v1alpha1.AuthSession) target {
	return target{session.Namespace, secrets.Reference{Kind: secrets.KindSecret, Name: string(session.Spec.SecretName)}}
}

func targetsOf(session *v1alpha1.AuthSession) []target {
	if session == nil {
		return nil
	}
	targets := []target{tokenSecretOf(session)}
	for _, reference := range secrets.References(&session.Spec) {
		targets = append(targets, target{session.Namespace, reference})
	}
	return targets
}

// update follows a change of a session. Either side may be nil.
func (r *references) update(before, after *v1alpha1.AuthSession) {
	gone, added := targetsOf(before), targetsOf(after)
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.users == nil {
		r.users = map[target][]string{}
	}
	for _, t := range gone {
		if r.users[t] = slices.DeleteFunc(r.users[t], func(name string) bool { return name == before.Name }); len(r.users[t]) == 0 {
			delete(r.users, t)
		}
	}
	for _, t := range added {
		r.users[t] = append(r.users[t], after.Name)
	}
}

func (r *references) usersOf(t target) []client.ObjectKey {
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	keys := make([]client.ObjectKey, len(r.users[t]))
	for i, name := range r.users[t] {
		keys[i] = client.ObjectKey{Namespace: t.namespace, Name: name}
	}
	return keys
}

func (r *references) usersOfTokenSecret(session *v1alpha1.AuthSession) []client.ObjectKey {
	return r.usersOf(tokenSecretOf(session))
}
