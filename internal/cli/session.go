package cli

import (
	"context"
	"encoding/json"
	"fmt"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
)

// session is an AuthSession as it was last read, and the cluster that has it.
type session struct {
	*v1alpha1.AuthSession
	cluster client.Client
}

func (p *plugin) load(ctx context.Context, name string) (*session, error) {
	cluster, namespace, err := p.connect()
	if err != nil {
		return nil, err
	}
	s := &session{cluster: cluster, AuthSession: &v1alpha1.AuthSession{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: bareName(name)}}}
	switch err := s.reload(ctx); {
	case apierrors.IsNotFound(err) && !isUnknownResource(err):
		// The name is left out, since some tokens look like one.
		return nil, fmt.Errorf("the namespace %s has no AuthSession of that name: apply its manifest first, or find it with `kubectl authsession status -A`", namespace)
	case err != nil:
		return nil, explain(err)
	}
	return s, nil
}

// reload reads into a new object, because decoding leaves in place the fields that are gone.
func (s *session) reload(ctx context.Context) error {
	fresh := &v1alpha1.AuthSession{}
	if err := s.cluster.Get(ctx, client.ObjectKeyFromObject(s.AuthSession), fresh); err != nil {
		return err
	}
	s.AuthSession = fresh
	return nil
}

func (s *session) patch(ctx context.Context, change map[string]any) error {
	body, err := json.Marshal(change)
	if err != nil {
		return err
	}
	patched := &v1alpha1.AuthSession{ObjectMeta: metav1.ObjectMeta{Namespace: s.Namespace, Name: s.Name}}
	if err := s.cluster.Patch(ctx, patched, client.RawPatch(types.MergePatchType, body)); err != nil {
		return explain(err)
	}
	s.AuthSession = patched
	return nil
}

func (s *session) annotate(ctx context.Context, annotations map[string]string) error {
	return s.patch(ctx, map[string]any{"metadata": map[string]any{"annotations": annotations}})
}

// checkRunning refuses a session for which the operator would do nothing now.
func (s *session) checkRunning() error {
	switch {
	case !s.DeletionTimestamp.IsZero():
		return fmt.Errorf("%s is being deleted: wait until it is gone, and apply it again", s.Name)
	case s.Spec.Suspend:
		return fmt.Errorf("%s is suspended, so the operator does nothing for it: run %s first", s.Name, s.command("resume"))
	}
	return nil
}

func (s *session) command(verb string) string {
	return fmt.Sprintf("`kubectl authsession %s %s -n %s`", verb, s.Name, s.Namespace)
}

func (s *session) condition(kind string) *metav1.Condition {
	return meta.FindStatusCondition(s.Status.Conditions, kind)
}

func (s *session) ready() bool {
	return meta.IsStatusConditionTrue(s.Status.Conditions, v1alpha1.ConditionReady)
}

// renewedSince reports whether the token Secret holds a newer valid token than that revision's.
func (s *session) renewedSince(revision int64) bool { return s.Status.Revision > revision && s.ready() }

// cause returns the condition that explains the phase, if that needs explaining.
func (s *session) cause() *metav1.Condition { return causeOf(&s.Status) }

func causeOf(status *v1alpha1.AuthSessionStatus) *metav1.Condition {
	for _, kind := range []string{v1alpha1.ConditionStalled, v1alpha1.ConditionDegraded, v1alpha1.ConditionReconciling} {
		if condition := meta.FindStatusCondition(status.Conditions, kind); condition != nil {
			return condition
		}
	}
	return nil
}

func describe(condition *metav1.Condition) string {
	return condition.Reason + ": " + printable(condition.Message)
}
