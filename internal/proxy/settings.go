package proxy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/httpcheck"
	"github.com/authsession/authsession/pkg/workload"
)

// Settings are about one API. They come from flags, or from the token Secret, which has them under the names of spec.proxy.
type Settings struct {
	Upstream string   `json:"upstream"`
	MCP      bool     `json:"mcp"`
	Allow    []string `json:"allow"`
	Header   string   `json:"header"`
	// Scheme is empty for the header's default.
	Scheme         string          `json:"scheme"`
	BasicUsername  string          `json:"basicUsername"`
	RejectedStatus []int           `json:"rejectedStatus"`
	ResendMethods  []string        `json:"resendMethods"`
	MaxResendBytes int64           `json:"maxResendBytes"`
	MaxWait        metav1.Duration `json:"maxWait"`
	LogCalls       bool            `json:"logCalls"`
}

func (s *Settings) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&s.Upstream, "upstream", "", "URL of the API, such as https://api.example.com; the session's spec.proxy is then ignored")
	flags.BoolVar(&s.MCP, "mcp", false,
		"the upstream is an MCP server's endpoint: serve it at / and /mcp, resend rejected calls, and keep clients from logging in")
	flags.StringSliceVar(&s.Allow, "allow", nil,
		"the only calls that may pass, as `patterns` of Go's http.ServeMux, such as 'GET /repos/acme/'")
	flags.StringVar(&s.Header, "header", "Authorization", "`name` of the header in which the API expects the token")
	flags.Func("scheme", "`word` before the token, such as Token; none sends the token alone "+
		"(default Bearer in Authorization, and none in any other header)", func(scheme string) error {
		s.Scheme = cmp.Or(scheme, workload.NoScheme)
		return nil
	})
	flags.StringVar(&s.BasicUsername, "basic-username", "", "send the token as the Basic password of this `user`, as git servers expect")
	flags.IntSliceVar(&s.RejectedStatus, "rejected-status", []int{http.StatusUnauthorized},
		"all the `statuses` with which the API rejects a token, such as 401,403; they get the token replaced")
	flags.StringSliceVar(&s.ResendMethods, "resend-methods", []string{http.MethodGet, http.MethodHead},
		"all the `methods` that are safe to send again with the new token, such as GET,HEAD,POST; "+
			"a request with an Idempotency-Key header always is")
	flags.Int64Var(&s.MaxResendBytes, "max-resend-bytes", 1<<20,
		"largest request body that is kept in memory to be sent again; larger ones are streamed and sent once")
	flags.DurationVar(&s.MaxWait.Duration, "max-wait", workload.DefaultMaxWait,
		"how long a request waits for a new token, when the last one is expired or rejected")
	flags.BoolVar(&s.LogCalls, "log-calls", false, "log each call's method, path, status and duration")
}

// validate checks all but the upstream and the rules, which newRoute parses.
func (s *Settings) validate() error {
	switch {
	case s.MaxResendBytes < 0:
		return errors.New("--max-resend-bytes is negative: give a size, or 0 to keep no bodies")
	case s.MaxWait.Duration <= 0:
		return errors.New("--max-wait is not positive: give a duration such as 15s")
	case len(s.ResendMethods) == 0:
		return errors.New("--resend-methods is empty: list methods such as GET,HEAD; " +
			"to have a request sent only once, give it the header " + noResendHeader)
	}
	return errors.Join(
		httpcheck.Header("--header", s.Header),
		httpcheck.Scheme("--scheme", s.Scheme),
		httpcheck.BasicUsername("--basic-username", s.BasicUsername, s.Scheme),
		httpcheck.Statuses("--rejected-status", s.RejectedStatus),
		httpcheck.Methods("--resend-methods", s.ResendMethods),
	)
}

// route is a Settings that has been checked and parsed.
type route struct {
	Settings
	upstream *url.URL
	rules    rules
}

func newRoute(settings Settings) (_ *route, err error) {
	r := &route{Settings: settings}
	if r.upstream, err = parseUpstream(settings.Upstream); err != nil {
		return nil, err
	}
	if r.rules, err = parseRules(settings.Allow); err != nil {
		return nil, err
	}
	return r, settings.validate()
}

// parseUpstream does not quote the URL in errors, because a pasted one may hold a credential.
func parseUpstream(address string) (*url.URL, error) {
	u, err := url.Parse(address)
	switch {
	case err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" || strings.Contains(u.Host, "*"):
		return nil, errors.New("--upstream is not an https or http URL: write it like https://api.example.com")
	case u.User != nil || u.Fragment != "":
		return nil, errors.New("--upstream has a user or a fragment: give only the scheme, host, path and query")
	}
	return keepEscapes(u), nil
}

var errNoSettings = problem{http.StatusServiceUnavailable, codeNoSettings,
	"the token Secret has no proxy settings: set spec.proxy.upstream in its AuthSession, or proxy: {} for an MCP server, " +
		"or give the proxy --upstream. If spec.proxy is set, the session's status says why its token may not go to that upstream, " +
		"or else the mount lacks the key " + v1alpha1.ProxyKey}

// routeFromSecret reads the token Secret's settings. The flags supply what those leave out.
func routeFromSecret(document string, flags Settings) (*route, error) {
	if document == "" {
		return nil, errNoSettings
	}
	// Decoding into a slice writes to its array.
	settings := flags
	settings.Allow, settings.RejectedStatus = slices.Clone(flags.Allow), slices.Clone(flags.RejectedStatus)
	settings.ResendMethods = slices.Clone(flags.ResendMethods)

	// A newer operator may write a field that restricts calls. Ignoring it would let through what the owner has forbidden.
	decoder := json.NewDecoder(strings.NewReader(document))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&settings) != nil {
		return nil, problem{http.StatusServiceUnavailable, codeNoSettings,
			"this proxy does not understand the token Secret's " + v1alpha1.ProxyKey + ": run the proxy of the operator's version"}
	}
	parsed, err := newRoute(settings)
	if err != nil {
		return nil, problem{http.StatusServiceUnavailable, codeNoSettings,
			fmt.Sprintf("the AuthSession's spec.proxy has a mistake in the field for this flag: %s", err)}
	}
	return parsed, nil
}

// sendsTokenLike reports whether both routes send the token to the same upstream, in the same way.
func (r *route) sendsTokenLike(other *route) bool {
	return r.Upstream == other.Upstream && r.Header == other.Header && r.Scheme == other.Scheme && r.BasicUsername == other.BasicUsername
}
