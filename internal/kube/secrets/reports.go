package secrets

import (
	"encoding/json"

	corev1 "k8s.io/api/core/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token/report"
)

// prepareForReports drops the scopes that were reported for the last token, and adds the key report.json. A mount shows neither
// the Secret's name nor its revision, and a workload needs both to report a refused token.
func (t Token) prepareForReports(desired *corev1.Secret, revision int64) {
	if t.annotation(v1alpha1.RevisionAnnotation) != formatRevision(revision) {
		delete(desired.Annotations, report.ScopesAnnotation)
	}
	// A template may have had a key of that name before the operator did, and workloads may depend on it.
	if _, taken := desired.Data[report.Key]; taken || t.reportURL == "" {
		return
	}
	var encoded []byte
	if len(desired.Data[v1alpha1.AccessTokenKey]) > 0 {
		subject := report.Subject{Namespace: desired.Namespace, Name: desired.Name, Revision: revision}
		// Strings and numbers always encode.
		encoded, _ = json.Marshal(report.Target{URL: t.reportURL, Subject: subject})
	}
	desired.Data[report.Key] = encoded
}

// WantedScopes returns the scopes that workloads have reported the published token to lack, separated by spaces.
func (t Token) WantedScopes() string {
	if t.annotation(report.ScopesAnnotation) == "" {
		return ""
	}
	return report.MergeScopes(string(t.secret.Data[v1alpha1.AccessTokenKey]), t.annotation(report.ScopesAnnotation))
}
