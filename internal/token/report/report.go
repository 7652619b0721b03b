// Package report defines how a workload with no rights tells the operator that an API refused its token.
//
// The operator writes a Target into each token Secret. The workload posts a Report to the target's URL, signed with the access
// token. That proves that it can read the Secret, and no credential crosses the network. Whoever replays the report later names
// a revision that is gone.
package report

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

const (
	// Key is the key of a token Secret that holds its Target, as JSON.
	Key = "report.json"
	// ScopesAnnotation is where the operator notes the reported scopes on a token Secret, until its next revision.
	ScopesAnnotation = "authsession.io/wanted-scopes"
	// MaxBytes limits the JSON of a Report.
	MaxBytes = 4 << 10
	// maxScopesLength limits a list of scopes, so that it fits in a report, an annotation and a condition's message.
	maxScopesLength = 2 << 10
	maxScopes       = 64
	longestScope    = 200
)

// Subject names one revision of a token Secret.
type Subject struct {
	Namespace string `json:"namespace"`
	Name      string `json:"name"`
	Revision  int64  `json:"revision"`
}

// Target says where to report on the token beside it, and under which name.
type Target struct {
	URL string `json:"url"`
	Subject
}

// Report says that an API refused a token.
type Report struct {
	Subject
	// Scopes are those that the API asked for in a 403, separated by spaces. If there are none, the API said that the token
	// itself is no longer valid.
	Scopes    string `json:"scopes,omitempty"`
	Signature []byte `json:"signature"`
}

// New returns a signed report.
func New(subject Subject, scopes, accessToken string) Report {
	r := Report{Subject: subject, Scopes: scopes}
	r.Signature = r.signature([]byte(accessToken))
	return r
}

// IsSignedBy reports whether the report was made with this access token. An ended session's empty token signs nothing.
func (r *Report) IsSignedBy(accessToken []byte) bool {
	return hmac.Equal(r.Signature, r.signature(accessToken)) && len(accessToken) > 0
}

func (r *Report) signature(accessToken []byte) []byte {
	mac := hmac.New(sha256.New, accessToken)
	_, _ = fmt.Fprintf(mac, "authsession.io/report %q %q %d %q", r.Namespace, r.Name, r.Revision, r.Scopes)
	return mac.Sum(nil)
}

// scopePattern is narrower than OAuth's. A workload can report anything, and people read it in a status and in a terminal, so
// it must not be able to hold a control character or a shell's syntax.
var scopePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.:/@*+=-]*$`)

// MergeScopes returns the well-formed scopes of some lists, each once and in order, as far as they fit in the limits. Scopes in a
// list are separated by spaces or commas. One that quotes the access token is left out, as an API's error may do that.
func MergeScopes(accessToken string, lists ...string) string {
	var merged []string
	room := maxScopesLength
	for scope := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(lists, " "), ",", " ")) {
		fits := len(merged) < maxScopes && len(scope) < room && len(scope) <= longestScope
		quotesToken := accessToken != "" && strings.Contains(scope, accessToken)
		if fits && !quotesToken && scopePattern.MatchString(scope) && !slices.Contains(merged, scope) {
			merged, room = append(merged, scope), room-len(scope)-1
		}
	}
	return strings.Join(merged, " ")
}
