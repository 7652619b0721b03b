package workload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// DefaultMaxWait covers the 10 s that the operator keeps between reported refreshes, and the refresh itself.
const DefaultMaxWait = 15 * time.Second

// TransportConfig configures a [Transport]. Only Hosts is required.
type TransportConfig struct {
	// Hosts get the token: "api.example.com", "api.example.com:8443" or "http://api.shop.svc:8080".
	// Scheme, host and port must all match, and the scheme defaults to https.
	// Requests to other hosts, redirects included, pass through unchanged.
	Hosts []string
	// Base sends the requests. The default is [http.DefaultTransport].
	Base http.RoundTripper
	// MaxWait bounds each wait for a token. The default is [DefaultMaxWait].
	MaxWait time.Duration
}

// Transport is an [http.RoundTripper] that adds a session's bearer token.
//
// On a 401 it reports the token if the Source can, waits for a newer one, and resends the request once if
// [AllowsResend] and the body can be replayed. If no newer token comes in time, the caller gets the 401.
// Nothing else, such as a 403 or a timeout, causes a resend.
//
// It never sends an expired token. With no valid token it waits for one, and then fails with
// [ErrTokenExpired] or [ErrNoToken]. With a cleared session it fails at once with [ErrSessionCleared].
type Transport struct {
	source  *Source
	origins map[origin]bool
	base    http.RoundTripper
	maxWait time.Duration
	renewer renewer
}

// NewTransport returns a Transport that takes its tokens from source.
func NewTransport(source *Source, config TransportConfig) (*Transport, error) {
	switch {
	case source == nil:
		return nil, errors.New("the source is nil: get one from WatchFolder or secretwatch.Watch")
	case len(config.Hosts) == 0:
		return nil, errors.New("TransportConfig.Hosts is empty: list the hosts that may get the token")
	case config.MaxWait < 0:
		return nil, errors.New("TransportConfig.MaxWait is negative: give a positive duration, or 0 for the default")
	}
	origins := make(map[origin]bool, len(config.Hosts))
	for i, host := range config.Hosts {
		o, err := parseOrigin(host)
		if err != nil {
			return nil, fmt.Errorf("TransportConfig.Hosts[%d] %w: write it like api.example.com or "+
				"http://api.example.com:8080", i, err)
		}
		origins[o] = true
	}
	if config.Base == nil {
		config.Base = http.DefaultTransport
	}
	maxWait := cmp.Or(config.MaxWait, DefaultMaxWait)
	return &Transport{
		source:  source,
		origins: origins,
		base:    config.Base,
		maxWait: maxWait,
		renewer: renewer{source: source, maxWait: maxWait},
	}, nil
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if !t.origins[originOf(req.URL)] {
		return t.base.RoundTrip(req)
	}
	token, err := t.validToken(req.Context())
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	resp, err := t.send(req, req.Body, token)
	if err != nil || resp.StatusCode != http.StatusUnauthorized {
		return resp, err
	}
	return t.resendWithNewerToken(req, resp, token)
}

// CloseIdleConnections lets [http.Client.CloseIdleConnections] reach the base transport.
func (t *Transport) CloseIdleConnections() {
	if base, ok := t.base.(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}

func (t *Transport) validToken(ctx context.Context) (Token, error) {
	if token, err := t.source.Current(); err == nil {
		return token, nil
	}
	ctx, cancel := context.WithTimeout(ctx, t.maxWait)
	defer cancel()
	return t.source.Next(ctx, Token{})
}

// send works on a copy, because http.Client takes the headers of a redirect from the original request.
func (t *Transport) send(req *http.Request, body io.ReadCloser, token Token) (*http.Response, error) {
	authorized := req.Clone(req.Context())
	authorized.Body = body
	if authorized.Header == nil {
		authorized.Header = http.Header{}
	}
	authorized.Header.Set("Authorization", "Bearer "+token.AccessToken())
	return t.base.RoundTrip(authorized)
}

func (t *Transport) resendWithNewerToken(req *http.Request, refusal *http.Response, rejected Token) (*http.Response, error) {
	// Renew even when this request cannot be resent, for the sake of the next one.
	renewed := t.renewer.renew(rejected)
	if !canResend(req) {
		return refusal, nil
	}

	select {
	case <-req.Context().Done():
		_ = refusal.Body.Close()
		return nil, fmt.Errorf("waiting for a newer access token after a 401: %w", req.Context().Err())
	case result := <-renewed:
		if errors.Is(result.Err, ErrSessionCleared) {
			_ = refusal.Body.Close()
			return nil, result.Err
		}
		if result.Err != nil {
			return refusal, nil //nolint:nilerr // The API's own answer says more than our timeout.
		}
		body, err := replayBody(req)
		if err != nil {
			return refusal, nil //nolint:nilerr // As for any body that cannot be replayed.
		}
		_ = refusal.Body.Close()
		// A second 401 is not reported: one request causes one refresh at most.
		return t.send(req, body, result.Val.(Token))
	}
}
