package cli

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"time"

	"github.com/pkg/browser"

	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

const (
	callbackPath = "/callback"
	accessDenied = "access_denied"
	// browserLimit is how long a person has to log in.
	browserLimit = 15 * time.Minute
)

var showableError = regexp.MustCompile(`^[a-z_]{1,40}$`)

func (p *plugin) browserLogin(ctx context.Context, client *provider.Client, options loginOptions) (refresh.Result, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(options.port))
	if err != nil {
		return refresh.Result{}, fmt.Errorf("the redirect cannot be received (%w): choose another --port, or use --device", err)
	}
	defer func() { _ = listener.Close() }()
	redirectURL := "http://" + listener.Addr().String() + callbackPath
	login, err := client.StartCodeLogin(ctx, redirectURL)
	if errors.Is(err, provider.ErrNoAuthorizationEndpoint) {
		return refresh.Result{}, fmt.Errorf("%w: for provider.oauth2 set authorizationURL, or use --device or `kubectl authsession import`", err)
	} else if err != nil {
		return refresh.Result{}, fmt.Errorf("the login could not start (%w): check spec.provider, and that this machine can reach the provider", err)
	}

	redirects := make(chan url.Values, 1)
	server := &http.Server{Handler: callback(login.State, redirects), ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }()
	defer func() { _ = server.Close() }()

	p.tell("Open this URL, and log in as the session's user:\n\n  %s\n\nWaiting for the provider's redirect to %s", login.URL, redirectURL)
	if !options.noBrowser {
		browser.Stdout, browser.Stderr = io.Discard, io.Discard
		// Some browsers return only when they are closed. If none opens, the URL is on the screen.
		go func() { _ = browser.OpenURL(login.URL) }()
	}
	select {
	case <-ctx.Done():
		return refresh.Result{}, errInterrupted
	case <-time.After(browserLimit):
		return refresh.Result{}, fmt.Errorf("no redirect came within %s: check that the client allows %s, or use --device if the browser is on another machine", browserLimit, redirectURL)
	case query := <-redirects:
		if query.Get("code") == "" {
			return refresh.Result{}, refusal(query.Get("error"))
		}
		return login.Finish(ctx, refresh.Token(query.Get("code"))), nil
	}
}

// callback passes on the first redirect that has the right state. Any page can call a loopback port, so
// no other request ends the login.
func callback(state string, redirects chan<- url.Values) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+callbackPath, func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		if subtle.ConstantTimeCompare([]byte(query.Get("state")), []byte(state)) != 1 {
			http.Error(w, "This is not the login that kubectl authsession is waiting for. Open the URL that it printed last.", http.StatusBadRequest)
			return
		}
		page := "You can close this page. The terminal shows the result of the login.\n"
		if query.Get("code") == "" {
			page = "The provider did not grant the login. " + printable(query.Get("error_description")) + "\n"
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		// The whole page must have left before the server closes.
		w.Header().Set("Content-Length", strconv.Itoa(len(page)))
		_, _ = io.WriteString(w, page)
		_ = http.NewResponseController(w).Flush()
		select {
		case redirects <- query:
		default:
		}
	})
	return mux
}

func refusal(code string) error {
	switch {
	case code == accessDenied:
		return errors.New("the provider refused the login (access_denied): log in again as a user who may use this client, and approve the request")
	case !showableError.MatchString(code):
		code = "a redirect with no code"
	}
	return fmt.Errorf("the provider refused the login (%s): the browser shows more; check the client's scopes and params in spec.provider", code)
}
