package transport

import (
	"net/http"
	"regexp"

	"github.com/authsession/authsession/internal/refresh"
)

// Amendment adds a parameter to a request that the provider has refused for the lack of it. Some servers demand a
// parameter that others refuse, so it cannot be sent at first. A request that exchanges a refresh token never has one.
type Amendment struct {
	Parameter string
	// Body and Server take the place of the request's.
	Body   []byte
	Server refresh.Server
}

// isAskedFor reports whether the answer is a refusal such as "Missing client_id" or "client_secret: Field required".
func (a *Amendment) isAskedFor(got Answer) bool {
	if got.Status != http.StatusBadRequest && got.Status != http.StatusUnauthorized {
		return false
	}
	const lacking, between = `\b(missing|required|requires)\b`, `[^".]{0,40}`
	name := `\b` + regexp.QuoteMeta(a.Parameter) + `\b`
	return regexp.MustCompile(`(?i)` + lacking + between + name + `|` + name + between + lacking).Match(got.Body)
}

func (r *Request) amended() Request {
	next := *r
	next.Body, next.Server, next.IfMissing = r.IfMissing.Body, r.IfMissing.Server, nil
	return next
}
