package transport

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"k8s.io/utils/clock"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/provider/response"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/version"
)

// FinalRead is the last part of the wait for a response. Suppose that the process is frozen past the deadline, and the
// response arrives meanwhile. With one timer it would hang up as it wakes, and lose the new token. So this part has a
// timer of its own, which starts only then.
const FinalRead = time.Second

// Answer is the provider's response to one request.
type Answer struct {
	response.Response
	// slow is set if it came after spec.provider.timeout.
	slow bool
	// server is that of the request, or of the alternative that was sent in its place.
	server refresh.Server
}

// Send makes the request once. It uses no http.Client, which would follow a redirect and send the token on.
func (c *Client) Send(ctx context.Context, r Request, call refresh.Call) (Answer, *Failure) {
	outgoing, err := c.newRequest(ctx, r, call.ID)
	if err != nil {
		return Answer{}, c.explain(err, false, false)
	}
	tripper, err := c.pool.roundTripper(&c.Settings, outgoing)
	if err != nil {
		return Answer{}, c.explain(err, false, false)
	}

	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	gate := &sendGate{clock: c.pool.Clock, sendBy: call.SendBy}
	var slow atomic.Bool
	listenUntil := call.Deadline.Add(-FinalRead)
	timeout := c.pool.Clock.NewTimer(min(c.Timeout, listenUntil.Sub(c.Now())))
	go func() {
		defer hangUp()
		if !elapsed(ctx, timeout) {
			return
		}
		if sent := gate.close(); !sent || !c.awaitsTokens {
			return
		}
		// The provider may have rotated the refresh token already, and then its response has the only valid one. And one that is
		// always this slow would never give a token at all. So report the call as slow, and keep listening until the deadline.
		slow.Store(true)
		call.Slow()
		if c.Pause(ctx, listenUntil.Sub(c.Now())) {
			c.Pause(ctx, FinalRead)
		}
	}()

	received, err := tripper.send(ctx, outgoing, r.Body, gate)
	if err != nil {
		// A GET changes nothing at the provider, so it does not matter whether it arrived.
		failed := c.explain(err, gate.close() && r.Method != http.MethodGet, ctx.Err() != nil)
		failed.Detail, failed.Slow = failed.Detail+", request ID "+call.ID, slow.Load()
		return Answer{}, failed
	}
	defer func() { _ = received.Body.Close() }()
	content, err := io.ReadAll(io.LimitReader(received.Body, extract.MaxSize+1))
	return Answer{slow: slow.Load(), server: r.Server, Response: response.Response{
		Reply: extract.Reply{Status: received.StatusCode, Header: received.Header, ReceivedAt: c.Now()},
		Body:  content, Cut: err != nil || len(content) > extract.MaxSize,
	}}, nil
}

// newRequest returns the request with no body yet, if the guard allows its URL.
func (c *Client) newRequest(ctx context.Context, r Request, id string) (*http.Request, error) {
	outgoing, err := http.NewRequestWithContext(ctx, r.Method, r.URL, nil)
	if err != nil {
		return nil, refusedError("the endpoint is not a URL")
	}
	if err := c.CheckURL(outgoing.URL); err != nil {
		return nil, err
	}
	header := outgoing.Header
	header.Set("Accept", "application/json")
	header.Set("User-Agent", "authsession/"+version.Version)
	// The spec's headers may be credentials. An MCP server chooses its own authorization server, and must not be able to
	// have them sent there.
	if c.Description.Names(r.URL) {
		for _, extra := range c.Headers {
			header.Set(extra.Name, string(extra.Value))
		}
	}
	for name := range r.Header {
		switch value, fromSpec := r.Header.Get(name), header.Get(name); {
		case name == "Cookie" && fromSpec != "":
			// The spec may add a cookie of its own, such as a CSRF token.
			header.Set(name, value+"; "+fromSpec)
		case name != "Content-Type" || fromSpec == "":
			header.Set(name, value)
		}
	}
	header.Set("X-Request-ID", id)
	return outgoing, nil
}

// CheckURL applies the guard. The plugin's guard allows loopback, but a remote provider's metadata could then make it
// call a service on the user's machine. So a loopback URL also needs a spec that names it, or a provider on loopback.
func (c *Client) CheckURL(target *url.URL) error {
	if err := c.pool.Guard.checkURL(target, c.AllowHTTP); err != nil {
		return err
	}
	if address := target.String(); IsLoopback(address) && !c.Description.Names(address) && !IsLoopback(c.Origin()) {
		return refusedError("the provider names a loopback address, which is called only if the spec names it too")
	}
	return nil
}

// Pause waits, and reports whether it did so to the end.
func (c *Client) Pause(ctx context.Context, wait time.Duration) bool {
	return wait <= 0 || elapsed(ctx, c.pool.Clock.NewTimer(wait))
}

func elapsed(ctx context.Context, timer clock.Timer) bool {
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C():
		return true
	}
}

// CheckConnection connects to the provider's origin, and asks nothing of its application.
func (c *Client) CheckConnection(ctx context.Context) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	outgoing, err := c.newRequest(ctx, Request{Method: http.MethodOptions, URL: string(c.Description.URL.Value)}, rand.Text())
	var t *roundTripper
	if err == nil {
		t, err = c.pool.roundTripper(&c.Settings, outgoing)
	}
	if err == nil {
		err = t.ping(ctx, outgoing)
	}
	switch {
	case err != nil:
		return "", fmt.Errorf("%s: %w", c.Origin(), c.explain(err, false, ctx.Err() != nil))
	case outgoing.URL.Scheme == "http":
		return c.Origin() + " answers, without TLS", nil
	default:
		return c.Origin() + " has a trusted certificate", nil
	}
}
