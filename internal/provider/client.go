package provider

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider/reply"
	"github.com/authsession/authsession/internal/refresh"
)

const revocationRetry = 2 * time.Second

// ErrNoRevocation means that the provider offers no way to end this session.
var ErrNoRevocation = errors.New("the provider has no endpoint that ends a session")

// Client calls one provider with one session's settings. It implements refresh.Provider.
type Client struct {
	pool   *Pool
	config Config
}

// dialect builds the requests of one kind of provider.
type dialect interface {
	refresh(token refresh.Token) (request, *failure)
	login() (request, *failure)
	// revoke returns a request with no URL if there is no way to revoke.
	revoke(tokens refresh.Tokens) (request, *failure)
}

func (c *Client) dialect(ctx context.Context, call refresh.Call) (dialect, *failure) {
	switch spec := &c.config.Spec; {
	case spec.Supabase != nil:
		return supabase{&c.config}, nil
	case spec.JSON != nil:
		return backend{&c.config}, nil
	default:
		endpoints, failed := c.endpoints(ctx, call)
		return oauth{config: &c.config, endpoints: endpoints, clock: c.pool.clock}, failed
	}
}

// NewCall returns a call that needs no claim, with the usual time limit.
func (c *Client) NewCall(id string) refresh.Call {
	deadline := c.pool.clock.Now().Add(refresh.ExchangeLimit)
	return refresh.Call{ID: id, SendBy: deadline, Deadline: deadline, Slow: func() {}}
}

// Refresh spends the call's refresh token.
func (c *Client) Refresh(ctx context.Context, call refresh.Call) refresh.Result {
	result, _ := c.grant(ctx, call, func(d dialect) (request, *failure) { return d.refresh(call.Chain.Refresh) })
	return result
}

// Login starts a session with the password or the client credentials.
func (c *Client) Login(ctx context.Context, call refresh.Call) refresh.Result {
	result, _ := c.grant(ctx, call, dialect.login)
	if result.Outcome == refresh.Rejected && c.config.Password == "" {
		// No person's account is locked by trying client credentials again.
		result.Outcome, result.Reason = refresh.Misconfigured, v1alpha1.ReasonProviderMisconfigured
	}
	return result
}

// grant makes a token request. It also returns the provider's error code, if that is safe to show.
func (c *Client) grant(ctx context.Context, call refresh.Call, build func(dialect) (request, *failure)) (result refresh.Result, code string) {
	var r request
	d, failed := c.dialect(ctx, call)
	if failed == nil {
		r, failed = build(d)
	}
	endpoint := originOf(r.url)
	if known := call.Chain.Endpoint; failed == nil && known != "" && known != endpoint {
		failed = misconfigured(v1alpha1.ReasonProviderChanged,
			"the token endpoint has moved away from %s, so the token was not sent; change the spec back, or log in again", known)
	}
	sentAt := c.pool.clock.Now()
	var got answer
	if failed == nil {
		got, failed = c.sendToEndpoint(ctx, r, call)
	}

	if failed != nil {
		result = refresh.Result{Outcome: failed.outcome, Reason: failed.reason, Detail: failed.detail, RetryAfter: failed.retryAfter, Slow: failed.slow}
	} else {
		got.Login = call.Chain.Refresh == "" && c.config.Password != ""
		result, code = c.read(got, r, call)
		result.Slow = got.slow
	}
	result.SentAt, result.Endpoint = sentAt, endpoint
	if c.config.Spec.JSON != nil {
		// A backend may log in on one origin and refresh on another.
		result.Endpoint = c.config.Origin()
	}
	if result.Outcome != refresh.Succeeded {
		result.Detail += ", request ID " + call.ID
	}
	if result.Outcome == refresh.Misconfigured {
		c.outdateDiscovery()
	}
	return result, code
}

func (c *Client) read(got answer, r request, call refresh.Call) (refresh.Result, string) {
	tokens := call.Chain.Tokens
	got.Paths = c.config.ReplyFields()
	got.Credentials = slices.Concat(c.config.Secrets(), r.secrets,
		[]string{string(c.config.Password), string(tokens.Refresh), string(tokens.Access), string(tokens.ID)})
	return reply.Read(got.Response)
}

// sendToEndpoint forgives a trailing slash. Some servers need theirs, so the URL is tried as written, and
// without the slash only when the answer is that no such route exists, which spends nothing.
func (c *Client) sendToEndpoint(ctx context.Context, r request, call refresh.Call) (answer, *failure) {
	written, trimmed := r.url, strings.TrimRight(r.url, "/")
	if written == trimmed || trimmed == originOf(written) {
		return c.send(ctx, r, call)
	}
	if _, known := c.pool.slashless.Get(written); !known {
		got, failed := c.send(ctx, r, call)
		if failed != nil || !c.isNoRoute(got, r, call) {
			return got, failed
		}
	}
	r.url = trimmed
	got, failed := c.send(ctx, r, call)
	if failed == nil && c.isNoRoute(got, r, call) {
		c.pool.slashless.Remove(written)
	} else if failed == nil {
		c.pool.slashless.Add(written, true)
	}
	return got, failed
}

func (c *Client) isNoRoute(got answer, r request, call refresh.Call) bool {
	switch got.Status {
	case http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusMovedPermanently, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		result, _ := c.read(got, r, call)
		return result.Outcome == refresh.Misconfigured
	default:
		return false
	}
}

// Revoke ends the call's chain at the provider, with one retry. Its error is safe to show.
func (c *Client) Revoke(ctx context.Context, call refresh.Call) error {
	if call.Chain.Origin != c.config.Origin() {
		return fmt.Errorf("the session belongs to %s, which the spec no longer names", call.Chain.Origin)
	}
	retry, err := c.revoke(ctx, call)
	if retry && c.pool.clock.Now().Add(revocationRetry+lastWord).Before(call.Deadline) && c.pause(ctx, revocationRetry) {
		_, err = c.revoke(ctx, call)
	}
	if err != nil && !errors.Is(err, ErrNoRevocation) {
		return fmt.Errorf("%w, request ID %s", err, call.ID)
	}
	return err
}

func (c *Client) revoke(ctx context.Context, call refresh.Call) (retry bool, err error) {
	var r request
	d, failed := c.dialect(ctx, call)
	if failed == nil {
		r, failed = d.revoke(call.Chain.Tokens)
	}
	var got answer
	if failed == nil {
		if r.url == "" {
			return false, ErrNoRevocation
		}
		if origin := originOf(r.url); origin != call.Chain.Origin && origin != call.Chain.Endpoint {
			return false, fmt.Errorf("the endpoint that ends a session is not on %s, and the token goes nowhere else", call.Chain.Origin)
		}
		got, failed = c.sendToEndpoint(ctx, r, call)
	}
	switch {
	case failed != nil:
		return failed.outcome != refresh.Misconfigured, failed
	case got.Status < http.StatusMultipleChoices:
		return false, nil
	}
	result, _ := c.read(got, r, call)
	return result.Outcome == refresh.Transient || result.Outcome == refresh.Unknown, errors.New(result.Detail)
}
