package authsession

import (
	"context"
	"slices"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/runner"
	"github.com/authsession/authsession/internal/kube/inputs"
	"github.com/authsession/authsession/internal/refresh"
)

// parentPoll is how often a session that waits for its parent looks at its ancestors again. The parent's token wakes it at
// once, but a new SharedToken can close a cycle without any Secret being written.
const parentPoll = time.Minute

// checkAncestors blocks the login of a session that depends on itself, and names the parent of one that waits for a token.
func (r *Reconciler) checkAncestors(ctx context.Context, rc *reconcileContext, read *inputs.Inputs) {
	ancestors := r.ancestorsOf(ctx, rc.session)
	ref, field := rc.session.Spec.Login.ParentToken()
	var cycle []client.ObjectKey
	switch blocked := read.LoginBlocked; {
	case slices.Contains(ancestors, rc.key):
		cycle = ancestors
		read.Provider.ParentToken, read.LoginBlocked = "", refresh.Problemf(v1alpha1.ReasonDependencyCycle,
			"This session depends on itself: the token in the Secret %s, named by %s, comes from its own, directly or through other "+
				"sessions. So no provider is called. Give one of these sessions another way to log in.", ref.Name, field)
	case blocked != nil && len(ancestors) > 0:
		read.LoginBlocked = refresh.Problemf(blocked.Reason, "%s Its parent is the AuthSession %s.", blocked.Message, ancestors[0])
	}
	if ref != nil && read.LoginBlocked != nil {
		rc.wakeBy(r.clock.Now().Add(parentPoll))
	}
	// An edit of one session makes or breaks a cycle for all of them.
	if !slices.Equal(cycle, rc.memory.cycle) {
		for _, member := range slices.Concat(cycle, rc.memory.cycle) {
			r.queue.add(member, runner.PriorityEvent)
		}
		rc.memory.cycle = cycle
	}
}

// ancestorsOf returns the session's parent, that one's parent, and so on, each once.
func (r *Reconciler) ancestorsOf(ctx context.Context, session *v1alpha1.AuthSession) (ancestors []client.ObjectKey) {
	for {
		ref, _ := session.Spec.Login.ParentToken()
		if ref == nil {
			return ancestors
		}
		session = r.sessionBehind(ctx, session.Namespace, ref.Name)
		if session == nil || slices.Contains(ancestors, client.ObjectKeyFromObject(session)) {
			return ancestors
		}
		ancestors = append(ancestors, client.ObjectKeyFromObject(session))
	}
}

// sessionBehind returns the session whose token goes into a Secret, or nil. It goes by the specs, since the Secrets of a
// cycle may never have been written.
func (r *Reconciler) sessionBehind(ctx context.Context, namespace string, secret v1alpha1.ObjectName) (owner *v1alpha1.AuthSession) {
	for _, key := range r.references.find(reference{namespace, inputs.Reference{Kind: inputs.KindSecret, Name: string(secret)}}) {
		other := &v1alpha1.AuthSession{}
		if r.cache.Get(ctx, key, other, client.UnsafeDisableDeepCopy) != nil || other.Spec.SecretName != secret {
			continue
		}
		if owner == nil || outranks(other, owner) {
			owner = other
		}
	}
	var shared v1alpha1.SharedTokenList
	if owner != nil || r.cache.List(ctx, &shared, client.InNamespace(namespace), client.UnsafeDisableDeepCopy) != nil {
		return owner
	}
	i := slices.IndexFunc(shared.Items, func(item v1alpha1.SharedToken) bool { return item.Spec.SecretName == secret })
	if i < 0 {
		return nil
	}
	from, source := shared.Items[i].Spec.From, &v1alpha1.AuthSession{}
	err := r.cache.Get(ctx, client.ObjectKey{Namespace: string(from.Namespace), Name: string(from.Name)}, source)
	// A session that is not shared with this namespace must not show that it exists.
	if err != nil || !source.SharesWith(namespace) {
		return nil
	}
	return source
}
