package authsession

import (
	"context"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/util/workqueue"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/runner"
	"github.com/authsession/authsession/internal/kube/inputs"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/refresh"
)

// change is one watch event. before is nil for a new object, and after for a deleted one.
type change struct {
	before, after client.Object
	// initial marks an object of the first list, which has not changed at all.
	initial bool
}

func (c change) object() client.Object {
	if c.after != nil {
		return c.after
	}
	return c.before
}

func onChange(handle func(change)) handler.EventHandler {
	type workQueue = workqueue.TypedRateLimitingInterface[reconcile.Request]
	return handler.Funcs{
		CreateFunc: func(_ context.Context, e event.CreateEvent, _ workQueue) {
			handle(change{after: e.Object, initial: e.IsInInitialList})
		},
		UpdateFunc: func(_ context.Context, e event.UpdateEvent, _ workQueue) {
			if e.ObjectOld.GetResourceVersion() != e.ObjectNew.GetResourceVersion() {
				handle(change{before: e.ObjectOld, after: e.ObjectNew})
			}
		},
		DeleteFunc: func(_ context.Context, e event.DeleteEvent, _ workQueue) { handle(change{before: e.Object}) },
	}
}

// reference is a Secret or ConfigMap that a session names.
type reference struct {
	namespace string
	inputs.Reference
}

func tokenSecretOf(session *v1alpha1.AuthSession) reference {
	return reference{session.Namespace, inputs.Reference{Kind: inputs.KindSecret, Name: string(session.Spec.SecretName)}}
}

func referencesOf(session *v1alpha1.AuthSession) []reference {
	if session == nil {
		return nil
	}
	references := []reference{tokenSecretOf(session)}
	for _, input := range inputs.References(&session.Spec) {
		references = append(references, reference{session.Namespace, input})
	}
	return references
}

func (r *Reconciler) sessionChanged(c change) {
	before, _ := c.before.(*v1alpha1.AuthSession)
	after, _ := c.after.(*v1alpha1.AuthSession)
	createdOrDeleted := before == nil || after == nil
	if createdOrDeleted || before.Generation != after.Generation || before.UID != after.UID {
		r.references.set(client.ObjectKeyFromObject(c.object()), referencesOf(after))
	}
	if createdOrDeleted && !c.initial {
		r.wakeCopies(client.ObjectKeyFromObject(c.object()))
	}
	priority := runner.PriorityEvent
	switch {
	case after == nil:
		// Another session may now have the token Secret.
		for _, key := range r.references.find(tokenSecretOf(before)) {
			r.queue.add(key, runner.PriorityEvent)
		}
	case r.written.Echoes(after):
		return
	case after.Status.Phase == "":
		priority = duePriority(&after.Status, r.clock.Now())
	case !c.initial:
	// The remaining cases order the first list, so that after a start the sessions that are due come before the idle ones.
	case after.Status.NextRefreshTime == nil:
		priority = runner.PriorityIdle + 1
	case after.Status.NextRefreshTime.After(r.clock.Now().Add(dueSoon)):
		priority = runner.PriorityIdle
	default:
		priority = duePriority(&after.Status, r.clock.Now())
	}
	r.queue.add(client.ObjectKeyFromObject(c.object()), priority)
}

// inputChanged wakes the sessions that name a Secret or ConfigMap, or whose own Secret it would be.
func (r *Reconciler) inputChanged(kind string) func(change) {
	return func(c change) {
		object := c.object()
		secret, isOwn := object.(*corev1.Secret)
		if isOwn && secret.Type == v1alpha1.StateSecretType {
			r.stateChanged(secret, c)
		}
		if c.initial {
			// Every session gets a first reconcile anyway, and none starts before all the first lists are in.
			return
		}
		sessions := r.references.find(reference{object.GetNamespace(), inputs.Reference{Kind: kind, Name: object.GetName()}})
		for _, suffix := range []string{v1alpha1.StateSecretName(""), v1alpha1.HandoverSecretName("")} {
			if name, found := strings.CutSuffix(object.GetName(), suffix); found && kind == inputs.KindSecret {
				sessions = append(sessions, client.ObjectKey{Namespace: object.GetNamespace(), Name: name})
			}
		}
		// A session has acted on its own write already. A reconcile for each would be most of a refresh's reconciles.
		echo := isOwn && c.after != nil && r.secrets.Echoes(secret)
		for _, key := range sessions {
			if !echo || key.Name != secret.Labels[v1alpha1.SessionLabel] {
				r.queue.add(key, runner.PriorityEvent)
			}
		}
	}
}

// stateChanged indexes a state Secret.
func (r *Reconciler) stateChanged(secret *corev1.Secret, c change) {
	session := client.ObjectKey{Namespace: secret.Namespace, Name: strings.TrimSuffix(secret.Name, v1alpha1.StateSecretName(""))}
	state, err := refresh.Decode(secret.Data[secrets.StateKey])
	if c.after == nil {
		state = &refresh.State{}
	} else if err != nil {
		return
	}
	// A state may stop being a copy with this change. The sessions that were waiting for it must hear of that too.
	earlier := r.copies.sharingAKey(session)
	r.copies.set(session, state.IndexKeys())
	keys := state.TokenKeys()
	if state.Account != "" {
		keys = append(keys, state.Account)
	}
	r.tokens.set(session, keys)
	r.reservedImports.release(session, state.Imports.Used)
	if !c.initial {
		r.wakeCopies(session, earlier...)
	}
}

// wakeCopies wakes the sessions whose states are copies of this one's, or its original.
func (r *Reconciler) wakeCopies(session client.ObjectKey, others ...client.ObjectKey) {
	for _, other := range append(others, r.copies.sharingAKey(session)...) {
		r.queue.add(other, runner.PriorityEvent)
	}
}
