package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/httpcheck"
)

// defaultRedirect has a fixed port, because many providers compare that too. Those that allow any port take it as well.
const defaultRedirect = "http://127.0.0.1:8000/callback"

func redirectOnPort(port int) string { return "http://127.0.0.1:" + strconv.Itoa(port) + "/callback" }

func (o loginOptions) usesDefaultRedirect() bool { return o.port == 0 && o.redirectURL == "" }

// openRedirects chooses the redirect URL, and gets ready for the redirect.
func (l *login) openRedirects(ctx context.Context) (redirects, error) {
	options := &l.options
	if remembered := l.session.Annotations[v1alpha1.RedirectURLAnnotation]; remembered != "" && options.usesDefaultRedirect() {
		l.tell("The redirect URL is %s, from the annotation %s.\n", printable(remembered), v1alpha1.RedirectURLAnnotation)
		options.redirectURL = remembered
		options.paste = options.paste || !strings.HasPrefix(remembered, "http:")
	}
	address, advice := defaultRedirect, "choose another --port"
	if options.redirectURL != "" {
		address, advice = options.redirectURL, "free that port, give another --redirect-url"
	} else if options.port != 0 {
		address = redirectOnPort(options.port)
	}
	if options.paste {
		return l.pastedRedirects(address), checkPastedRedirectURL(address)
	}
	if err := checkLoopbackRedirectURL(address); err != nil {
		return nil, err
	}
	if options.usesDefaultRedirect() && l.RegistersClient {
		// A new client allows whichever URL it is registered with, and a local MCP server often has the port 8000.
		address = redirectOnPort(0)
	}
	server, err := startCallbackServer(ctx, address, l.session)
	if err != nil && options.usesDefaultRedirect() {
		l.tell("The port of %s is in use, so this login takes another. If the provider allows only that URL, free the port or use --paste.\n",
			defaultRedirect)
		server, err = startCallbackServer(ctx, redirectOnPort(0), l.session)
	}
	if err != nil {
		return nil, fmt.Errorf("the provider's redirect cannot be received (%w): %s, or use --paste", err, advice)
	}
	return server, nil
}

// rememberRedirect keeps a redirect URL that the user has chosen. Months later the status says to run a plain login, which
// a provider that allows only this URL would otherwise refuse.
func (l *login) rememberRedirect(ctx context.Context, address string) {
	if l.options.usesDefaultRedirect() || address == cmp.Or(l.session.Annotations[v1alpha1.RedirectURLAnnotation], defaultRedirect) {
		return
	}
	// The copy keeps the session as the login has left it, for the command's result.
	annotated := *l.session
	if err := annotated.annotate(ctx, map[string]string{v1alpha1.RedirectURLAnnotation: address}); err != nil {
		l.tell("The next login needs this redirect URL again, unless you put it in the AuthSession's annotation %s. That failed here: %s",
			v1alpha1.RedirectURLAnnotation, err)
	}
}

// checkLoopbackRedirectURL accepts only loopback, so that the code never travels over a network unencrypted.
func checkLoopbackRedirectURL(address string) error {
	const example = "such as " + defaultRedirect
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme != "http" || parsed.User != nil || strings.Contains(address, "#") {
		return errors.New("--redirect-url must be an http:// URL with no user name or fragment, " + example +
			". For an https:// URL, add --paste")
	}
	if !httpcheck.IsLoopback(parsed.Hostname()) {
		return errors.New("--redirect-url must be a loopback address, on which the plugin listens: write localhost, 127.0.0.1 or [::1], " +
			example + ". If the provider allows no such URL, add --paste")
	}
	if port, err := strconv.ParseUint(cmp.Or(parsed.Port(), "80"), 10, 16); err != nil || port == 0 {
		return errors.New("--redirect-url needs a port from 1 to 65535, " + example)
	}
	return nil
}

func checkPastedRedirectURL(address string) error {
	parsed, err := url.Parse(address)
	if err != nil || !parsed.IsAbs() || parsed.User != nil || strings.ContainsAny(address, "# ") {
		return errors.New("--redirect-url must be a whole URL with no user name or fragment, such as https://app.example.com/callback")
	}
	if parsed.Scheme == "http" && !httpcheck.IsLoopback(parsed.Hostname()) {
		return errors.New("--redirect-url would have the browser send the code unencrypted: use https://, or http:// with localhost")
	}
	return nil
}
