// Package status turns what a reconcile knows into an AuthSession's status and events. It has all their
// wording, and no side effects.
package status

import (
	"cmp"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// Input is all that a status follows from.
type Input struct {
	// Session has the previous status.
	Session *v1alpha1.AuthSession
	Now     time.Time
	// ExpiresAt is the expiry of the access token in the token Secret, or zero if it has none.
	ExpiresAt time.Time
	// Revision is the token Secret's.
	Revision int64

	// Unusable says why the state Secret must be left alone. If it is set, the fields below are not.
	Unusable *refresh.Problem

	State *refresh.State
	Facts *refresh.Facts
	Plan  refresh.Plan
	// Template says what part of secretTemplate could not be rendered.
	Template *refresh.Problem
	// SameAccount names another live session in the namespace, of the same user at the same client, if there is one.
	SameAccount string
	Revocation  Revocation
	Obstacles
}

// phaseConditions are the conditions that go with each phase, beside Ready.
var phaseConditions = map[v1alpha1.Phase][]string{
	v1alpha1.PhasePending:       {v1alpha1.ConditionReconciling},
	v1alpha1.PhaseDegraded:      {v1alpha1.ConditionDegraded},
	v1alpha1.PhaseExpired:       {v1alpha1.ConditionExpired, v1alpha1.ConditionStalled},
	v1alpha1.PhaseLoginRequired: {v1alpha1.ConditionStalled},
}

// Build returns the status, and the events that announce how it differs from the previous one.
func Build(in Input) (v1alpha1.AuthSessionStatus, []Event) {
	status := in.Session.Status
	status.ObservedGeneration, status.Conditions = in.Session.Generation, nil
	status.ExpiresAt, in.ExpiresAt = in.expiries()
	var cause *refresh.Problem
	status.Phase, cause = in.phase()

	if in.Now.Before(in.ExpiresAt) {
		in.add(&status, v1alpha1.ConditionReady, metav1.ConditionTrue, tokenValid)
	} else {
		in.add(&status, v1alpha1.ConditionReady, metav1.ConditionFalse, cmp.Or(cause, tokenExpired))
	}
	for _, kind := range phaseConditions[status.Phase] {
		in.add(&status, kind, metav1.ConditionTrue, cause)
	}
	if in.Unusable != nil {
		status.NextRefreshTime = nil
	} else {
		in.addProgress(&status)
		status.LastLogin, status.LastResend, status.LastRevocation = in.lastLogin(cause), in.lastResend(cause), in.lastRevocation()
		in.addAccount(&status)
		in.addOutdatedLogin(&status)
		in.addWarnings(&status)
	}
	in.addStalled(&status)
	return status, events(&in.Session.Status, &status, cause)
}

// expiries returns the value of status.expiresAt, and the time until which the session is Ready.
func (in *Input) expiries() (reported *metav1.Time, readyUntil time.Time) {
	canJudgeToken := in.Unusable == nil && !in.ExpiresAt.IsZero()
	switch {
	case canJudgeToken && !in.State.VouchesForTokenSecret(in.Facts, in.Revision):
		return nil, time.Time{}
	case canJudgeToken && in.State.TokenSecretWasPutBack(&in.Facts.Observed, in.Revision):
		// The session is not Ready. But status.expiresAt goes on describing status.revision, which SharedTokens still get.
		return in.Session.Status.ExpiresAt, time.Time{}
	default:
		return timestamp(in.ExpiresAt), in.ExpiresAt
	}
}

// maxIssuerLength is the CRD's limit, which only a hand-over that someone has written by hand could pass.
const maxIssuerLength = 2048

// addProgress fills in the fields that say how far the session has come.
func (in *Input) addProgress(status *v1alpha1.AuthSessionStatus) {
	state := in.State
	// Whoever waits for a revision or a refresh request wants the token Secret to have it, so these wait for the publish.
	if !state.Publishable() || in.Revision >= state.Revision {
		// The revision never goes back, because it is what shows a state to have been rolled back.
		status.Revision, status.LastHandledRefreshRequest = max(status.Revision, state.Revision), state.Handled.Refresh.Last()
	}
	status.ObservedState = state.ObservedState(&in.Facts.Observed)
	status.LastHandledLogoutRequest = state.Handled.Logout.Last()
	status.LastRefreshTime = timestamp(state.Current.IssuedAt)
	status.SessionExpiresAt = timestamp(state.Current.SessionEnd(&in.Facts.Spec))
	// A call that is due at once is not worth a write of its own.
	if next := in.Plan.NextCall; next.Kind == "" || !next.At.IsZero() {
		status.NextRefreshTime = timestamp(next.At)
	}
	if issuer := state.LastIssuer(in.Facts); len(issuer) <= maxIssuerLength {
		status.Issuer = issuer
	}
	status.HeldExchange, status.StoresClient = in.Plan.HeldExchange, in.Facts.Spec.RegistersClient
}

// servesToken reports whether the state has an access token that workloads may use.
func (in *Input) servesToken() bool {
	return in.State.HasAccessToken() && in.State.VouchesForItsToken(in.Facts)
}

// NextChange returns when the status next changes through time alone, or zero.
func NextChange(in Input) time.Time {
	if in.Unusable != nil {
		return refresh.Soonest(in.Now, in.ExpiresAt)
	}
	current := &in.State.Current
	idExpiry := current.Access.IDExpiresAt
	if in.Facts.Spec.IgnoresIDToken {
		idExpiry = time.Time{}
	}
	return refresh.Soonest(in.Now, in.ExpiresAt, idExpiry, current.SessionEnd(&in.Facts.Spec).Add(-endNotice))
}

// add appends a condition, unless there is nothing to say.
func (in *Input) add(status *v1alpha1.AuthSessionStatus, kind string, value metav1.ConditionStatus, problem *refresh.Problem) {
	if problem == nil {
		return
	}
	since := *timestamp(in.Now)
	if old := meta.FindStatusCondition(in.Session.Status.Conditions, kind); old != nil && old.Status == value {
		since = old.LastTransitionTime
	}
	status.Conditions = append(status.Conditions, metav1.Condition{
		Type: kind, Status: value, Reason: problem.Reason, Message: problem.Message,
		ObservedGeneration: in.Session.Generation, LastTransitionTime: since,
	})
}

// timestamp drops the fraction of a second, as the API server would, so that an unchanged status compares equal.
func timestamp(at time.Time) *metav1.Time {
	if at.IsZero() {
		return nil
	}
	return &metav1.Time{Time: at.Truncate(time.Second)}
}

// AwaitsToken reports whether all that a status has to say is that a token is on its way.
func AwaitsToken(status *v1alpha1.AuthSessionStatus) bool {
	ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady)
	return ready.Reason == v1alpha1.ReasonTokenExpired || ready.Reason == v1alpha1.ReasonLoggingIn
}
