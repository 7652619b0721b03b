package proxy

import (
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"github.com/authsession/authsession/pkg/workload"
)

// noResendHeader, with any value, has a request sent only once. It does not reach the upstream.
const noResendHeader = "Authsession-No-Resend"

// handler forwards an application's requests to the upstream, with the token.
type handler struct {
	forward        *httputil.ReverseProxy
	maxResendBytes int64
}

func newHandler(source *workload.Source, upstream *url.URL, options Options, log *slog.Logger) (*handler, error) {
	base := http.DefaultTransport.(*http.Transport).Clone()
	// Compression is between the application and the API.
	base.DisableCompression = true
	// There is only one host, and the default of 2 would mean a handshake for most concurrent requests.
	base.MaxIdleConnsPerHost = base.MaxIdleConns

	transport, err := workload.NewTransport(source, workload.TransportConfig{
		Hosts:   []string{(&url.URL{Scheme: upstream.Scheme, Host: upstream.Host}).String()},
		Base:    base,
		MaxWait: options.MaxWait,
	})
	if err != nil {
		return nil, err
	}
	return &handler{
		maxResendBytes: options.MaxResendBytes,
		forward: &httputil.ReverseProxy{
			Transport:     transport,
			FlushInterval: -1,
			Rewrite:       func(r *httputil.ProxyRequest) { rewrite(r, upstream) },
			ModifyResponse: func(resp *http.Response) error {
				keepLocationOnProxy(resp, upstream)
				return nil
			},
			ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) { answerFailure(w, r, err, log) },
			ErrorLog:     slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		},
	}, nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// TRACE would echo the token back, and a CONNECT tunnel could not carry it.
	if r.Method == http.MethodTrace || r.Method == http.MethodConnect {
		problem{http.StatusMethodNotAllowed, "METHOD_NOT_ALLOWED",
			"TRACE and CONNECT are not forwarded: use the proxy as the API's base URL, not as HTTPS_PROXY"}.write(w)
		return
	}

	ctx := r.Context()
	if _, ok := r.Header[noResendHeader]; ok {
		ctx = workload.WithoutResend(ctx)
	}
	// This makes a copy; the server must keep its own view of the body.
	r = r.WithContext(ctx)

	if workload.AllowsResend(r) {
		if err := bufferBody(r, h.maxResendBytes); err != nil {
			problem{http.StatusBadRequest, "BAD_REQUEST", "the request's body was cut short or malformed: send it again"}.write(w)
			return
		}
	}
	if r.ContentLength < 0 && r.GetBody == nil {
		streamBothWays(w)
	}
	h.forward.ServeHTTP(w, r)
}

func rewrite(r *httputil.ProxyRequest, upstream *url.URL) {
	r.SetURL(upstream)
	// ReverseProxy drops parameters that Go cannot parse. Only the upstream interprets them here.
	r.Out.URL.RawQuery = r.In.URL.RawQuery
	r.Out.Header.Del(noResendHeader)
	// Our own server answers this when the body is first read.
	r.Out.Header.Del("Expect")
}

// keepLocationOnProxy rewrites a Location within the upstream, which the application would otherwise follow
// past the proxy and without the token.
func keepLocationOnProxy(resp *http.Response, upstream *url.URL) {
	target, err := resp.Location()
	if err != nil || target.Scheme != upstream.Scheme || !strings.EqualFold(target.Host, upstream.Host) {
		return
	}
	local, inside := strings.CutPrefix(target.RequestURI(), strings.TrimSuffix(upstream.EscapedPath(), "/"))
	// A client would take a leading "//" for another host.
	if !inside || !strings.HasPrefix(local, "/") || strings.HasPrefix(local, "//") {
		// The proxy cannot serve it, and a relative Location would lead back to the proxy.
		resp.Header.Set("Location", target.String())
		return
	}
	if target.Fragment != "" {
		local += "#" + target.EscapedFragment()
	}
	resp.Header.Set("Location", local)
}
