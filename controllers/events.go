package controllers

import (
	"context"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// maxNote is the API server's limit on an event's note.
const maxNote = 1024

var warningConditions = []string{
	v1alpha1.ConditionImportFailed, v1alpha1.ConditionTemplateFailed, v1alpha1.ConditionAtRisk, v1alpha1.ConditionTokenRejected,
}

// announce has an event for each change between two statuses. It follows the status write, whose
// resourceVersion check makes sure that only one process announces a change.
func (p *pass) announce(ctx context.Context, before *v1alpha1.AuthSessionStatus, health refresh.Health) {
	earlier := causeOf(before)
	if before.Phase != health.Phase || earlier != nil && earlier.Reason != health.Cause.Reason {
		logger := log.FromContext(ctx).WithValues("phase", health.Phase)
		if health.Cause != nil {
			logger = logger.WithValues("reason", health.Cause.Reason, "message", health.Cause.Message)
		}
		logger.Info("The session's status has changed")
		if kind, reason, note := phaseEvent(before.Phase, health); reason != "" {
			p.event(p.session, kind, reason, note)
		}
	}
	for _, kind := range warningConditions {
		now, old := meta.FindStatusCondition(p.session.Status.Conditions, kind), meta.FindStatusCondition(before.Conditions, kind)
		isCause := now != nil && health.Cause != nil && health.Cause.Message == now.Message
		if now != nil && now.Status == metav1.ConditionTrue && !isCause && (old == nil || old.Reason != now.Reason) {
			p.event(p.session, corev1.EventTypeWarning, now.Reason, now.Message)
		}
	}
}

func phaseEvent(from v1alpha1.Phase, to refresh.Health) (kind, reason, note string) {
	switch {
	case to.Phase == v1alpha1.PhaseActive && from == v1alpha1.PhaseDegraded:
		return corev1.EventTypeNormal, v1alpha1.EventRecovered, "The session is refreshed on schedule again."
	case to.Phase == v1alpha1.PhaseActive && from == v1alpha1.PhaseSuspended:
		return corev1.EventTypeNormal, v1alpha1.EventResumed, "The session is refreshed on schedule again."
	case to.Phase == v1alpha1.PhaseSuspended:
		return corev1.EventTypeNormal, v1alpha1.ReasonSuspended, to.Cause.Message
	case to.Phase == v1alpha1.PhaseExpired:
		return corev1.EventTypeWarning, v1alpha1.EventSessionExpired, to.Cause.Message
	case !to.Failing:
		return "", "", ""
	case to.Cause.Reason == v1alpha1.ReasonLoggedOut:
		return corev1.EventTypeNormal, v1alpha1.EventLoggedOut, to.Cause.Message
	case to.Cause.Reason == v1alpha1.ReasonNotLoggedIn:
		return corev1.EventTypeNormal, v1alpha1.EventLoginRequired, to.Cause.Message
	case to.Phase == v1alpha1.PhaseLoginRequired:
		return corev1.EventTypeWarning, v1alpha1.EventLoginRequired, to.Cause.Message
	default:
		return corev1.EventTypeWarning, v1alpha1.EventRefreshFailed, to.Cause.Message
	}
}

func (r *Reconciler) event(session *v1alpha1.AuthSession, kind, reason, note string) {
	r.recorder.Eventf(session, nil, kind, reason, "Reconcile", "%s", strings.ToValidUTF8(note[:min(len(note), maxNote)], ""))
}
