package v1alpha1

import (
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// SharedToken keeps the access token of an AuthSession, which has agreed to that, in a Secret of its own namespace.
//
// +kubebuilder:object:root=true
// +kubebuilder:subresource:status
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="From namespace",type=string,JSONPath=`.spec.from.namespace`
// +kubebuilder:printcolumn:name="Session",type=string,JSONPath=`.spec.from.name`
// +kubebuilder:printcolumn:name="Secret",type=string,JSONPath=`.spec.secretName`
// +kubebuilder:printcolumn:name="Expires",type=string,JSONPath=`.status.expiresAt`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Reason",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].reason`
// +kubebuilder:validation:XValidation:rule="size(self.metadata.name) <= 63",message="the name has 63 characters at most, because it labels the Secret: choose a shorter one"
type SharedToken struct {
	metav1.TypeMeta `json:",inline"`
	// Standard object metadata.
	// +optional
	metav1.ObjectMeta `json:"metadata,omitempty"`

	// Whose token it is, and where it goes.
	Spec SharedTokenSpec `json:"spec"`

	// Whether the Secret has a valid token. It holds no credential.
	// +kubebuilder:default={}
	// +optional
	Status SharedTokenStatus `json:"status,omitzero"`
}

// SharedTokenList is a list of SharedTokens.
//
// +kubebuilder:object:root=true
type SharedTokenList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`
	Items           []SharedToken `json:"items"`
}

// SharedTokenSpec is the receiver's half of an agreement to share a token.
//
// +kubebuilder:validation:XValidation:rule="(has(self.secretTemplate) && has(self.secretTemplate.type) ? self.secretTemplate.type : 'Opaque') == (has(oldSelf.secretTemplate) && has(oldSelf.secretTemplate.type) ? oldSelf.secretTemplate.type : 'Opaque')",message="secretTemplate.type is immutable: delete the SharedToken and apply it again"
type SharedTokenSpec struct {
	// The AuthSession, whose spec.shareWith must list this namespace. Immutable.
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="from is immutable: delete the SharedToken and apply it again"
	From SessionRef `json:"from"`

	// The Secret that the operator creates here, with the standard keys and the session's extraFields. Immutable.
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="secretName is immutable: delete the SharedToken and apply it again"
	// +kubebuilder:validation:XValidation:rule="!self.endsWith('-authsession') && !self.endsWith('-authsession-login')",message="the operator keeps such Secret names for itself: choose another secretName, such as <name>-token"
	SecretName ObjectName `json:"secretName"`

	// The type, metadata and extra keys of that Secret. The session's own template does not apply.
	// +optional
	SecretTemplate *SecretTemplate `json:"secretTemplate,omitempty"`
}

// SessionRef names an AuthSession in any namespace.
type SessionRef struct {
	// The session's namespace.
	Namespace NamespaceName `json:"namespace"`

	// The session's name.
	Name ObjectName `json:"name"`
}

// NamespaceName is the name of a namespace.
//
// +kubebuilder:validation:MaxLength=63
// +kubebuilder:validation:XValidation:rule="self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')",message="write the name of one namespace, with no pattern, such as analytics"
type NamespaceName string

// ShareWith is the owner's half of an agreement to share a token.
type ShareWith struct {
	// The namespaces in which a SharedToken gets this session's access token.
	// +kubebuilder:validation:MaxItems=1000
	// +listType=set
	// +optional
	Namespaces []NamespaceName `json:"namespaces,omitempty"`
}

// SharesWith reports whether a SharedToken in the namespace may have the session's access token.
func (s *AuthSession) SharesWith(namespace string) bool {
	with := s.Spec.ShareWith
	return s.DeletionTimestamp == nil && with != nil && slices.Contains(with.Namespaces, NamespaceName(namespace))
}

// SharedTokenStatus reports on a SharedToken's Secret.
type SharedTokenStatus struct {
	// Ready is true exactly while the Secret holds an unexpired access token. Stalled is present while a person must act.
	// +kubebuilder:validation:MaxItems=16
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// The generation of the spec that this status describes.
	// +kubebuilder:default=-1
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// A counter that rises whenever this Secret's access token is replaced or cleared. It is not the session's revision.
	// +optional
	Revision int64 `json:"revision,omitempty"`

	// The UID of the token Secret. The operator knows the Secret by it if someone replaces its labels and owners.
	// +optional
	SecretUID types.UID `json:"secretUID,omitempty"`

	// When the access token expires.
	// +optional
	ExpiresAt *metav1.Time `json:"expiresAt,omitempty"`
}

// Cause returns the condition that says most about the SharedToken. It is nil until an operator has reconciled it.
func (s *SharedTokenStatus) Cause() *metav1.Condition {
	var cause *metav1.Condition
	for i := range s.Conditions {
		if cause == nil || s.Conditions[i].Type == ConditionStalled {
			cause = &s.Conditions[i]
		}
	}
	return cause
}
