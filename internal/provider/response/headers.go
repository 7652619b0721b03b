package response

import (
	"cmp"
	"strings"
	"time"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/token"
)

// rateLimitPrefixes begin the names of the headers that describe a quota.
var rateLimitPrefixes = []string{"X-RateLimit-", "X-Rate-Limit-", "RateLimit-"}

func (r *Response) rateLimit(name string) string {
	for _, prefix := range rateLimitPrefixes {
		if value := r.Header.Get(prefix + name); value != "" {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// asksToWait reports whether the headers say that a quota is used up.
func (r *Response) asksToWait() bool {
	return r.rateLimit("Remaining") == "0" || r.Header.Get("Retry-After") != ""
}

// retryAfter returns how long the provider wants to be left alone. inBody is what the body says about that.
func (r *Response) retryAfter(inBody string, rateLimited bool) time.Duration {
	value := cmp.Or(r.Header.Get("Retry-After"), inBody)
	// A quota that is not used up is not what this refusal is about.
	mayBeUsedUp := r.rateLimit("Remaining") == "0" || r.rateLimit("Remaining") == ""
	if value == "" && rateLimited && mayBeUsedUp {
		value = r.rateLimit("Reset")
	}
	if at := token.ParseTime(value); !at.IsZero() {
		return max(at.Sub(r.Now()), 0)
	}
	if seconds, isDuration := extract.ParseSeconds(value); isDuration {
		return extract.LifetimeOf(seconds)
	}
	return 0
}
