package workload

import (
	"context"
	"io"
	"net/http"
)

type withoutResendKey struct{}

// WithoutResend returns a context whose requests a [Transport] sends only once. A 401 comes back without
// waiting. It is still reported, so that later requests get a new token.
func WithoutResend(ctx context.Context) context.Context {
	return context.WithValue(ctx, withoutResendKey{}, true)
}

// AllowsResend reports whether the request's method, headers and context let a [Transport] resend it after
// a 401. A request with a body also needs GetBody, so this says whether buffering the body is worthwhile.
func AllowsResend(req *http.Request) bool {
	if req.Context().Value(withoutResendKey{}) != nil {
		return false
	}
	switch req.Method {
	case "", http.MethodGet, http.MethodHead:
		return true
	}
	return req.Header.Get("Idempotency-Key") != ""
}

func hasBody(req *http.Request) bool { return req.Body != nil && req.Body != http.NoBody }

func canResend(req *http.Request) bool {
	return AllowsResend(req) && (!hasBody(req) || req.GetBody != nil)
}

func replayBody(req *http.Request) (io.ReadCloser, error) {
	if !hasBody(req) {
		return req.Body, nil
	}
	return req.GetBody()
}
