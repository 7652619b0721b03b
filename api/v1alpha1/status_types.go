package v1alpha1

import (
	"encoding/json"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// AuthSessionStatus reports on a session. The operator can rebuild its phase and conditions from the state Secret.
type AuthSessionStatus struct {
	// The session's state in one word.
	// +optional
	Phase Phase `json:"phase,omitempty"`

	// Ready is true exactly while the token Secret holds an unexpired access token. The other conditions
	// are present only while they apply.
	// +kubebuilder:validation:MaxItems=16
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// The generation of the spec that this status describes.
	// +kubebuilder:default=-1
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// Rises with each new or cleared access token.
	// +optional
	Revision int64 `json:"revision,omitempty"`

	// When the access token expires.
	// +optional
	ExpiresAt *metav1.Time `json:"expiresAt,omitempty"`

	// When the provider will end the session however often it is refreshed. It is set once refreshes have
	// shown that this time does not move.
	// +optional
	SessionExpiresAt *metav1.Time `json:"sessionExpiresAt,omitempty"`

	// When the provider last issued a token to the operator.
	// +optional
	LastRefreshTime *metav1.Time `json:"lastRefreshTime,omitempty"`

	// When the operator will next call the provider.
	// +optional
	NextRefreshTime *metav1.Time `json:"nextRefreshTime,omitempty"`

	// The last value of the annotation authsession.io/refresh-requested that was handled.
	// +kubebuilder:validation:MaxLength=256
	// +optional
	LastHandledRefreshRequest string `json:"lastHandledRefreshRequest,omitempty"`

	// The last value of the annotation authsession.io/logout-requested that was handled.
	// +kubebuilder:validation:MaxLength=256
	// +optional
	LastHandledLogoutRequest string `json:"lastHandledLogoutRequest,omitempty"`

	// What became of the last login or import that the plugin handed over.
	// +optional
	LastLogin *Acknowledgement `json:"lastLogin,omitempty"`

	// Whether the provider was told of the last logout.
	// +optional
	LastRevocation *Acknowledgement `json:"lastRevocation,omitempty"`

	// Identifies the latest content of the state Secret, so that the operator notices if an older one is put back.
	// +kubebuilder:validation:MaxLength=64
	// +optional
	ObservedState string `json:"observedState,omitempty"`

	// The ID of an exchange that may have spent the refresh token, or whose refusal did not show the token to be dead.
	// To send the token once more, set the annotation authsession.io/resend-requested to it.
	// +kubebuilder:validation:MaxLength=256
	// +optional
	HeldExchange string `json:"heldExchange,omitempty"`
}

// Acknowledgement says what became of a request.
type Acknowledgement struct {
	// Identifies the request.
	// +kubebuilder:validation:MaxLength=256
	Request string `json:"request"`

	// Pending until the operator knows, and then Succeeded or Failed.
	Result RequestResult `json:"result"`

	// Why it failed or what it waits for, in one word.
	// +kubebuilder:validation:MaxLength=128
	// +optional
	Reason string `json:"reason,omitempty"`

	// The same, for people.
	// +kubebuilder:validation:MaxLength=32768
	// +optional
	Message string `json:"message,omitempty"`
}

// RequestResult says how far a request has come.
//
// +kubebuilder:validation:Enum=Pending;Succeeded;Failed
type RequestResult string

// The results.
const (
	RequestPending   RequestResult = "Pending"
	RequestSucceeded RequestResult = "Succeeded"
	RequestFailed    RequestResult = "Failed"
)

// Cause returns the condition that explains the phase, or nil if the phase needs no explanation.
func (s *AuthSessionStatus) Cause() *metav1.Condition {
	for i := range s.Conditions {
		switch s.Conditions[i].Type {
		case ConditionReconciling, ConditionDegraded, ConditionStalled:
			return &s.Conditions[i]
		}
	}
	return nil
}

// UnmarshalJSON reads an unreadable status as an empty one. The API server accepts dates that Go does not,
// and one such object would otherwise stop every list that holds it from decoding.
func (s *AuthSessionStatus) UnmarshalJSON(data []byte) error {
	type plain AuthSessionStatus
	*s = AuthSessionStatus{}
	if json.Unmarshal(data, (*plain)(s)) != nil {
		*s = AuthSessionStatus{ObservedGeneration: -1}
	}
	return nil
}

// Phase is a session's state in one word.
//
// +kubebuilder:validation:Enum=Pending;Active;Degraded;Expired;LoginRequired;Suspended
type Phase string

// The phases.
const (
	// PhasePending has no token yet, and is still trying.
	PhasePending Phase = "Pending"
	// PhaseActive is refreshed on schedule.
	PhaseActive Phase = "Active"
	// PhaseDegraded fails to refresh, and is not known to be dead.
	PhaseDegraded Phase = "Degraded"
	// PhaseExpired has nothing left to refresh with.
	PhaseExpired Phase = "Expired"
	// PhaseLoginRequired was never logged in, was logged out, or had its password refused.
	PhaseLoginRequired Phase = "LoginRequired"
	// PhaseSuspended has spec.suspend set.
	PhaseSuspended Phase = "Suspended"
)

// The condition types.
const (
	// ConditionReady is true exactly while the token Secret holds an unexpired access token.
	ConditionReady = "Ready"
	// ConditionReconciling goes with the phase Pending.
	ConditionReconciling = "Reconciling"
	// ConditionDegraded goes with the phase Degraded.
	ConditionDegraded = "Degraded"
	// ConditionExpired goes with the phase Expired.
	ConditionExpired = "Expired"
	// ConditionStalled goes with the phases that need a person: Expired and LoginRequired.
	ConditionStalled = "Stalled"
	// ConditionImportFailed is Unknown while an import is tried beside a working session, and True if it
	// could not be used.
	ConditionImportFailed = "ImportFailed"
	// ConditionTemplateFailed is true while part of secretTemplate cannot be rendered.
	ConditionTemplateFailed = "TemplateFailed"
	// ConditionAtRisk is true while a working session lacks something that it will need, or is about to end.
	ConditionAtRisk = "AtRisk"
	// ConditionTokenRejected is true while workloads reject one fresh token after another.
	ConditionTokenRejected = "TokenRejected"
	// ConditionIDTokenExpired is true while the published ID token has expired, because refreshes do not renew it.
	ConditionIDTokenExpired = "IDTokenExpired"
)
