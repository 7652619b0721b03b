package cli

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// overdueAfter allows for an exchange that takes all its time, and for two clocks that differ.
const overdueAfter = refresh.ExchangeLimit + 35*time.Second

// Reasons for what the status cannot say of itself.
const (
	reasonNotObserved    = "NotObserved"
	reasonRefreshOverdue = "RefreshOverdue"
)

// report is what the plugin says about a session. It leaves out the spec, whose headers may be credentials.
type report struct {
	Namespace       string         `json:"namespace"`
	Name            string         `json:"name"`
	Phase           v1alpha1.Phase `json:"phase,omitempty"`
	Ready           bool           `json:"ready"`
	Provider        string         `json:"provider"`
	SecretName      string         `json:"secretName"`
	Revision        int64          `json:"revision"`
	ExpiresAt       *metav1.Time   `json:"expiresAt,omitempty"`
	LastRefreshTime *metav1.Time   `json:"lastRefreshTime,omitempty"`
	NextRefreshTime *metav1.Time   `json:"nextRefreshTime,omitempty"`
	HeldExchange    string         `json:"heldExchange,omitempty"`
	Problems        []problem      `json:"problems"`
	// LastFailure and Events are only looked up by `status NAME`.
	LastFailure *event  `json:"lastFailure,omitempty"`
	Events      []event `json:"events,omitempty"`
}

// problem is something that is wrong now. Its message names the cure.
type problem struct {
	Reason  string `json:"reason"`
	Message string `json:"message"`
}

func newReport(session *v1alpha1.AuthSession, now time.Time) report {
	status := &session.Status
	return report{
		Namespace: session.Namespace, Name: session.Name, Phase: status.Phase,
		// The condition outlives the token if no operator is there to change it.
		Ready:    meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionReady) && status.ExpiresAt != nil && now.Before(status.ExpiresAt.Time),
		Provider: originOf(session), SecretName: string(session.Spec.SecretName), Revision: status.Revision,
		ExpiresAt: status.ExpiresAt, LastRefreshTime: status.LastRefreshTime, NextRefreshTime: status.NextRefreshTime,
		HeldExchange: status.HeldExchange, Problems: problemsOf(session, now),
	}
}

// problemsOf lists each problem once, the weightiest first.
func problemsOf(session *v1alpha1.AuthSession, now time.Time) []problem {
	status, problems := &session.Status, []problem{}
	add := func(reason, message string) {
		if found := (problem{reason, printable(message)}); !slices.Contains(problems, found) {
			problems = append(problems, found)
		}
	}
	if status.ObservedGeneration < session.Generation {
		add(reasonNotObserved, "No operator has reported on the present spec. If this lasts, "+checkOperator+".")
	} else if next := status.NextRefreshTime; next != nil && now.Sub(next.Time) > overdueAfter {
		add(reasonRefreshOverdue, "The refresh was due "+relative(next.Time, now)+", so this status may be stale: "+checkOperator+".")
	}
	if cause := causeOf(status); cause != nil {
		add(cause.Reason, cause.Message)
	}
	for _, condition := range status.Conditions {
		if condition.Type != v1alpha1.ConditionReady || condition.Status != metav1.ConditionTrue {
			add(condition.Reason, condition.Message)
		}
	}
	return problems
}
