package provider

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"k8s.io/utils/clock"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider/reply"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/version"
)

// lastWord is the end of the listening time. It is timed by itself, so that a process which was frozen past
// the deadline still reads the reply that has arrived meanwhile.
const lastWord = time.Second

var errTooLate = errors.New("too late to send")

// request is one HTTP request. With no body it is a GET.
type request struct {
	url         string
	contentType string
	body        []byte
	header      http.Header
	// spends is set if hanging up on the request could lose the session.
	spends bool
	// secrets are credentials made for this request alone.
	secrets []string
}

// answer is a response, and whether it came after the timeout.
type answer struct {
	reply.Response
	slow bool
}

// failure is a call that got no response. Its detail is safe to show: the errors of net/http quote URLs
// and what the server sent, so none is passed on.
type failure struct {
	outcome        refresh.Outcome
	reason, detail string
	retryAfter     time.Duration
	slow           bool
}

func (f *failure) Error() string { return f.detail }

func misconfigured(reason, format string, args ...any) *failure {
	return &failure{outcome: refresh.Misconfigured, reason: reason, detail: fmt.Sprintf(format, args...)}
}

// send makes the request once. It uses the transport directly, so no redirect is followed.
func (c *Client) send(ctx context.Context, r request, call refresh.Call) (answer, *failure) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	body := &onceBody{data: bytes.NewReader(r.body), clock: c.pool.clock, sendBy: call.SendBy}
	outgoing, err := c.newRequest(ctx, r, call.ID, body)
	if err != nil {
		return answer{}, c.explain(err, false, false)
	}
	transport, err := c.pool.transport(&c.config, outgoing)
	if err != nil {
		return answer{}, c.explain(err, false, false)
	}

	var slow atomic.Bool
	listenUntil := call.Deadline.Add(-lastWord)
	timeout := c.pool.clock.NewTimer(min(c.config.timeout(), listenUntil.Sub(c.pool.clock.Now())))
	go func() {
		defer hangUp()
		if !elapsed(ctx, timeout) || !body.recall() || !r.spends {
			return
		}
		slow.Store(true)
		call.Slow()
		_ = c.pause(ctx, listenUntil.Sub(c.pool.clock.Now())) && c.pause(ctx, lastWord)
	}()

	response, err := transport.RoundTrip(outgoing)
	if err != nil {
		failed := c.explain(err, body.recall(), ctx.Err() != nil)
		failed.slow = slow.Load()
		return answer{}, failed
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(io.LimitReader(response.Body, reply.MaxSize+1))
	return answer{slow: slow.Load(), Response: reply.Response{
		Status: response.StatusCode, Header: response.Header, Body: content,
		Cut: err != nil || len(content) > reply.MaxSize, ReceivedAt: c.pool.clock.Now(),
	}}, nil
}

func (c *Client) newRequest(ctx context.Context, r request, id string, body *onceBody) (*http.Request, error) {
	outgoing, err := http.NewRequestWithContext(ctx, http.MethodGet, r.url, nil)
	if err != nil {
		return nil, refusedError("the endpoint is not a URL")
	}
	if err := c.pool.guard.checkURL(outgoing.URL, c.config.Spec.AllowHTTP); err != nil {
		return nil, err
	}
	outgoing.Header.Set("Accept", "application/json")
	outgoing.Header.Set("User-Agent", "authsession/"+version.Version)
	for i, header := range c.config.Spec.Headers {
		outgoing.Header.Set(header.Name, string(c.config.HeaderValues[i]))
	}
	for name, values := range r.header {
		outgoing.Header[name] = values
	}
	outgoing.Header.Set("X-Request-ID", id)
	if r.body != nil {
		// GetBody stays nil, so net/http cannot send the body again.
		outgoing.Method, outgoing.Body, outgoing.ContentLength = http.MethodPost, io.NopCloser(body), int64(len(r.body))
		outgoing.Header.Set("Content-Type", r.contentType)
	}
	return outgoing, nil
}

// pause waits, and reports whether it did so to the end.
func (c *Client) pause(ctx context.Context, wait time.Duration) bool {
	return wait <= 0 || elapsed(ctx, c.pool.clock.NewTimer(wait))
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

// explain words an error. Only a request whose body went out can have spent a token.
func (c *Client) explain(err error, sent, timedOut bool) *failure {
	var (
		refused     refusedError
		dns         *net.DNSError
		network     *net.OpError
		certificate *tls.CertificateVerificationError
		hostname    x509.HostnameError
		notTLS      tls.RecordHeaderError
	)
	failed := &failure{outcome: refresh.Transient, reason: v1alpha1.ReasonProviderUnavailable}
	switch {
	case errors.As(err, &refused):
		return misconfigured(v1alpha1.ReasonEndpointRefused, "%s", refused)
	case errors.As(err, &network) && network.Op == "remote error" && isCertificateAlert(network.Err):
		// Under TLS 1.3 this verdict on the handshake comes after the client has written its request.
		failed.detail = "the provider refused the TLS handshake; check provider.clientCertificateRef"
	case sent && timedOut:
		failed.outcome, failed.detail = refresh.Unknown, "the request was sent and not answered in time"
	case sent:
		failed.outcome, failed.detail = refresh.Unknown, "the connection broke after the request was sent"
	case timedOut:
		failed.detail = fmt.Sprintf("no answer within %s", c.config.timeout())
	case errors.Is(err, errTooLate):
		failed.detail = "the exchange ran out of time before anything was sent"
	case errors.As(err, &network) && network.Op == "proxyconnect":
		failed.detail = "the operator's HTTP proxy cannot be reached"
	case errors.As(err, &dns):
		failed.detail = "the host name does not resolve"
	case errors.As(err, &hostname):
		failed.detail = "the provider's TLS certificate is for another host name"
	case errors.As(err, &certificate):
		failed.detail = "the provider's TLS certificate is expired or not trusted; for a private CA, set provider.caBundleRef"
	case errors.As(err, &notTLS):
		failed.detail = "the server does not speak TLS on this port"
	case errors.Is(err, syscall.ECONNREFUSED):
		failed.detail = "connection refused"
	default:
		failed.detail = "the connection failed before anything was sent"
	}
	return failed
}

func isCertificateAlert(alert error) bool {
	text := alert.Error()
	return strings.Contains(text, "certificate") || text == "tls: handshake failure"
}

// onceBody is a request body that knows whether any of it has left. The credential is in the body, so
// this tells "never sent" from "unknown" more exactly than any error can.
type onceBody struct {
	data   *bytes.Reader
	clock  clock.PassiveClock
	sendBy time.Time

	mutex          sync.Mutex
	sent, recalled bool
}

func (b *onceBody) Read(buffer []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if !b.sent && (b.recalled || b.clock.Now().After(b.sendBy)) {
		return 0, errTooLate
	}
	b.sent = true
	return b.data.Read(buffer)
}

// recall makes sure that a body which has not left never will, and reports whether it had.
func (b *onceBody) recall() (sent bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.recalled = true
	return b.sent
}
