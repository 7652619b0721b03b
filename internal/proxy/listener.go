package proxy

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authsession/authsession/pkg/workload"
)

// shared is what all listeners have in common.
type shared struct {
	transport *upstreamTransport
	bodies    *bodyBudget
	buffers   bufferPool
	log       *slog.Logger
	// uploadStall is defaultUploadStall, except in tests.
	uploadStall time.Duration
}

func newShared(egress egressProxy, log *slog.Logger) *shared {
	return &shared{transport: newUpstreamTransport(egress, defaultSilence), bodies: &bodyBudget{}, log: log, uploadStall: defaultUploadStall}
}

// listener serves one token Secret. Unless the flags name the upstream, it follows the settings in that Secret.
type listener struct {
	*shared
	source *workload.Source
	flags  Settings

	latest atomic.Pointer[settingsRevision]
	// reading is held while new settings are read, so that they are logged once.
	reading sync.Mutex
}

// settingsRevision is what became of one version of the Secret's settings.
type settingsRevision struct {
	document string
	// err says why the document cannot be used. handler is then that of the last good one, or nil. It sends no token, because
	// checkToken stops it, but still answers in the form that the application expects.
	err     error
	handler *handler
}

func newListener(source *workload.Source, flags Settings, common *shared) (*listener, error) {
	l := &listener{shared: common, source: source, flags: flags}
	if flags.Upstream == "" {
		return l, nil
	}
	fixed, err := newRoute(flags)
	if err != nil {
		return nil, err
	}
	h, err := newHandler(fixed, source, nil, common)
	l.latest.Store(&settingsRevision{handler: h})
	return l, err
}

// current returns the settings that are in force.
func (l *listener) current() *settingsRevision {
	if latest := l.latest.Load(); l.isCurrent(latest) {
		return latest
	}
	l.reading.Lock()
	defer l.reading.Unlock()
	latest := l.latest.Load()
	if l.isCurrent(latest) {
		return latest
	}
	next := &settingsRevision{document: l.source.ProxySettings()}
	if next.handler, next.err = l.handlerFor(next.document); next.err == nil {
		l.log.Info("Read the token Secret's proxy settings", "origin", baseURL(next.handler.upstream), "rules", len(next.handler.rules))
	} else {
		l.log.Warn("No call gets the token until the Secret has proxy settings that can be used", "cause", next.err.Error())
		if latest != nil {
			next.handler = latest.handler
		}
	}
	l.latest.Store(next)
	return next
}

func (l *listener) isCurrent(revision *settingsRevision) bool {
	if l.flags.Upstream != "" {
		return true
	}
	return revision != nil && revision.document == l.source.ProxySettings()
}

func (l *listener) handlerFor(document string) (*handler, error) {
	parsed, err := routeFromSecret(document, l.flags)
	if err != nil {
		return nil, err
	}
	return newHandler(parsed, l.source, func(r *http.Request, token workload.Token) error {
		if token.ProxySettings() == document {
			return nil
		}
		return l.checkToken(r, parsed, token)
	}, l.shared)
}

// checkToken is for a token that came with other settings than those by which the request was routed. That happens when the
// Secret changes while a request waits for a token, or between its rejection and its resend. The token's own settings decide.
func (l *listener) checkToken(r *http.Request, routed *route, token workload.Token) error {
	own, err := routeFromSecret(token.ProxySettings(), l.flags)
	if err != nil {
		return err
	}
	if !own.sendsTokenLike(routed) {
		return problem{http.StatusServiceUnavailable, "SETTINGS_CHANGED",
			"the session's spec.proxy changed while this call waited for a token: send it again"}
	}
	return own.checkPath(r, r.URL)
}

func (l *listener) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodConnect {
		errNoTunnel.write(w)
		return
	}
	h, err := l.awaitHandler(r.Context())
	if err != nil {
		// With no settings it is not known whether this is an MCP client, which would take a 401 for a call to log in.
		failure := problemFor(err)
		failure.status = http.StatusServiceUnavailable
		failure.write(w)
		return
	}
	h.serve(w, r, false)
}

// awaitHandler waits for the first settings as a request waits for a token, since before the first login there is no Secret.
func (l *listener) awaitHandler(ctx context.Context) (*handler, error) {
	if h := l.current().handler; h != nil {
		return h, nil
	}
	_, err := l.source.Current()
	if errors.Is(err, workload.ErrNoToken) {
		ctx, cancel := context.WithTimeout(ctx, l.flags.MaxWait.Duration)
		defer cancel()
		_, err = l.source.Next(ctx, workload.Token{})
	}
	switch latest := l.current(); {
	case latest.handler != nil:
		return latest.handler, nil
	case errors.Is(err, workload.ErrNoToken), errors.Is(err, workload.ErrSessionCleared):
		return nil, err
	default:
		return nil, latest.err
	}
}

// ready returns why a call would get no token now.
func (l *listener) ready() error {
	if _, err := l.source.Current(); err != nil {
		return err
	}
	return l.current().err
}
