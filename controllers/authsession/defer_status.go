package authsession

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/refresh"
)

// For the API server, a status is the most costly of a refresh's writes, and workloads do not wait for it. So a status with no
// news is put off, and the next token usually outdates it.
const (
	// maxDelayForToken is how long a status waits that would only say that a token is on its way.
	maxDelayForToken = 5 * time.Second
	// maxDelayInBacklog is how long a routine status waits while other sessions wait for their tokens.
	maxDelayInBacklog = 30 * time.Second
)

// defersStatus reports whether the write of a status that announces no event can wait. If so, it schedules that write.
func (r *Reconciler) defersStatus(rc *reconcileContext, in *status.Input, after *v1alpha1.AuthSessionStatus) bool {
	// A SharedToken gets its first token only once the session has a status.
	unblocksSharing := rc.session.Spec.ShareWith != nil && rc.session.Status.ExpiresAt == nil && after.ExpiresAt != nil
	var limit time.Duration
	switch {
	case unblocksSharing:
		return false
	case isRoutine(&rc.session.Status, after) && r.runner.WakeAfterBacklog(rc.key, rc.facts.Spec.Origin):
		limit = maxDelayInBacklog
	case in.Calling && status.AwaitsToken(after):
		limit = maxDelayForToken
	default:
		return false
	}
	rc.memory.statusDeferredAt = cmp.Or(rc.memory.statusDeferredAt, in.Now)
	dueAt := rc.memory.statusDeferredAt.Add(limit)
	if !in.Now.Before(dueAt) {
		return false
	}
	rc.deferredStatus = after
	rc.wakeBy(dueAt)
	return true
}

// isRoutine reports whether a status only says that a healthy session has a new token, or is about to get one. A failure, a
// change to the spec and the answer to a request are all news, for which somebody may be waiting.
func isRoutine(before, after *v1alpha1.AuthSessionStatus) bool {
	if !isHealthy(after) {
		return false
	}
	if isNew := before.Phase == ""; isNew {
		wasAsked := after.LastLogin != nil || after.LastHandledRefreshRequest != "" || after.LastHandledLogoutRequest != ""
		return !wasAsked
	}
	return isHealthy(before) && equality.Semantic.DeepEqual(news(before), news(after))
}

func isHealthy(s *v1alpha1.AuthSessionStatus) bool {
	loggingIn := s.Phase == v1alpha1.PhasePending && status.AwaitsToken(s)
	return (s.Phase == v1alpha1.PhaseActive || loggingIn) && meta.FindStatusCondition(s.Conditions, v1alpha1.ConditionStalled) == nil
}

// news returns a healthy session's status without what changes from one token to the next. A new state Secret is news: if a
// backup of the lost one is put back, only the status can show that it is out of date.
func news(s *v1alpha1.AuthSessionStatus) *v1alpha1.AuthSessionStatus {
	rest := *s
	rest.Revision, rest.ObservedState = 0, refresh.StateNamedBy(s.ObservedState)
	rest.ExpiresAt, rest.SessionExpiresAt, rest.LastRefreshTime, rest.NextRefreshTime = nil, nil, nil, nil
	rest.Conditions = []metav1.Condition{}
	for _, condition := range s.Conditions {
		if condition.Type != v1alpha1.ConditionReady {
			rest.Conditions = append(rest.Conditions, condition)
		}
	}
	return &rest
}
