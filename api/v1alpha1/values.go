package v1alpha1

import "time"

// ObjectName is the name of a Secret or ConfigMap in the AuthSession's namespace.
//
// +kubebuilder:validation:MaxLength=253
// +kubebuilder:validation:XValidation:rule="!format.dns1123Subdomain().validate(self).hasValue()",message="write a name in the same namespace, of lower-case letters, digits, '-' and '.', such as billing-token"
type ObjectName string

// URL is an absolute HTTP or HTTPS address.
//
// +kubebuilder:validation:MaxLength=2048
// +kubebuilder:validation:XValidation:rule="self.matches('^https?://[^/?#@ ]+([/?][^# ]*)?$') && isURL(self)",message="write a whole URL with no user name, space or fragment, such as https://sso.example.com/token"
type URL string

// Text is a short free-form value.
//
// +kubebuilder:validation:MaxLength=4096
type Text string

// Template is a Go text/template.
//
// +kubebuilder:validation:MaxLength=16384
type Template string

// Duration is a length of time such as 90s, 5m or 1h30m.
// ---
// It stays text, so that no value can stop a list from decoding. The schema lets numbers through to the
// rule, whose message has an example where a type error would have none.
//
// +kubebuilder:validation:Type=""
// +kubebuilder:validation:XIntOrString
// +kubebuilder:validation:MaxLength=32
// +kubebuilder:validation:XValidation:rule="type(self) == string && self.matches('^([0-9]{1,5}([.][0-9]{1,3})?(ms|s|m|h)){1,4}$')",message="write a duration with the unit s, m or h and no sign, such as 90s, 5m or 24h"
type Duration string

// Or returns the duration, or fallback if it is not set.
func (d Duration) Or(fallback time.Duration) time.Duration {
	parsed, err := time.ParseDuration(string(d))
	if err != nil {
		return fallback
	}
	return parsed
}

// SecretKeyRef names one key of a Secret in the AuthSession's namespace.
type SecretKeyRef struct {
	// The Secret's name.
	Name ObjectName `json:"name"`

	// The key. The field that holds this reference gives the default.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	Key string `json:"key,omitempty"`
}

// SecretRef names a Secret in the AuthSession's namespace.
type SecretRef struct {
	// The Secret's name.
	Name ObjectName `json:"name"`
}

// CABundleRef names PEM certificates in a ConfigMap or Secret of the AuthSession's namespace.
type CABundleRef struct {
	// ConfigMap or Secret.
	// +kubebuilder:validation:Enum=ConfigMap;Secret
	// +kubebuilder:default=ConfigMap
	// +optional
	Kind string `json:"kind,omitempty"`

	// The object's name.
	Name ObjectName `json:"name"`

	// The key; ca.crt if left out.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	Key string `json:"key,omitempty"`
}
