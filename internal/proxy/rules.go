package proxy

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/authsession/authsession/internal/httpcheck"
)

// Servers disagree on what a path means. One takes %2F for part of a name and another for a slash, and some also decode twice,
// take a backslash for a slash, or drop ;parameters. So a path is judged both as it is written and as the most lenient server
// would read it, and passes only if both readings do.
var (
	// spelledHexDigit matches the escape of a character that may itself be part of an escape, as in %25%32%65 for %2e.
	spelledHexDigit = regexp.MustCompile(`%(25)*(3[0-9]|[46][1-6])`)
	spelledSlash    = regexp.MustCompile(`(?i)%(25)*(2f|5c)`)
	spelledDot      = regexp.MustCompile(`(?i)%(25)*2e`)
	pathParameter   = regexp.MustCompile(`(?i)(;|%(25)*3b)[^/]*`)
	// Some servers trim white space from a segment, or end it at a NUL.
	dotSegment = regexp.MustCompile(`(?i)/\.\.?(%(25)*(09|0a|0d|20))*(/|$|%(25)*00)`)
)

// lenientReading takes and returns an escaped path.
func lenientReading(path string) string {
	if !strings.ContainsAny(path, "%;") {
		return path
	}
	const layers = 3
	for range layers {
		path = spelledHexDigit.ReplaceAllStringFunc(path, func(escape string) string {
			// The pattern has matched two hexadecimal digits.
			digit, _ := hex.DecodeString(escape[len(escape)-2:])
			return string(digit)
		})
	}
	path = spelledDot.ReplaceAllString(spelledSlash.ReplaceAllString(path, "/"), ".")
	return pathParameter.ReplaceAllString(path, "")
}

func hasDotSegment(path string) bool {
	path = lenientReading(path)
	return strings.Contains(path, "/.") && dotSegment.MatchString(path)
}

// overrideHeaders make some frameworks act on another method or path than the request's own.
var overrideHeaders = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override", "X-Original-Url", "X-Rewrite-Url"}

// checkPath returns the problem with a call whose target is outside the upstream's path or the rules.
func (r *route) checkPath(request *http.Request, target *url.URL) error {
	path := target.EscapedPath()
	isConfined := r.rules != nil || basePath(r.upstream) != ""
	hasHeader := func(name string) bool { return len(request.Header[name]) > 0 }
	switch {
	case isConfined && hasDotSegment(path):
		return notAllowed("the path has a . or .. segment, which could lead outside what this proxy serves: write the path without it")
	case r.rules == nil:
		return nil
	case slices.ContainsFunc(overrideHeaders, hasHeader):
		return notAllowed("a header such as X-HTTP-Method-Override could turn this call into another: send it with its real method and path")
	case !r.rules.allow(request.Method, path):
		return notAllowed("no pattern in the session's spec.proxy.allow, or in --allow, matches this call; " +
			"they are compared with the whole path at the API, which includes the upstream's")
	}
	return nil
}

func notAllowed(message string) problem {
	return problem{http.StatusForbidden, "CALL_NOT_ALLOWED", message}
}

// rules are the calls that may pass. If they are nil, all may.
type rules []rule

// rule is one pattern, in both readings. Each has a ServeMux to itself, since one refuses patterns that overlap.
type rule struct{ written, lenient *http.ServeMux }

// matched tells a match from ServeMux's own handlers, such as its redirect to a cleaned path.
type matched struct{ http.Handler }

func parseRules(patterns []string) (parsed rules, _ error) {
	if patterns != nil && len(patterns) == 0 {
		return nil, errors.New("--allow is empty: list the calls that may pass, or leave it out to allow all")
	}
	for i, pattern := range patterns {
		method, _, hasPath := strings.Cut(pattern, "/")
		namesHost := method != "" && !strings.HasSuffix(method, " ")
		couldNeverMatch := method != strings.ToUpper(method) || strings.ContainsAny(pattern, "*?#")
		one := rule{muxOf(pattern), muxOf(lenientReading(pattern))}
		if !hasPath || namesHost || couldNeverMatch || one.written == nil || one.lenient == nil {
			return nil, fmt.Errorf("--allow: pattern %d is not an optional method in capitals and a path, with no host, query or *: "+
				"write it like 'GET /repos/acme/' or '/users/{name}', and use each {name} once", i+1)
		}
		parsed = append(parsed, one)
	}
	return parsed, nil
}

// muxOf returns nil for a malformed pattern, which ServeMux reports only by a panic.
func muxOf(pattern string) (mux *http.ServeMux) {
	defer func() {
		if recover() != nil {
			mux = nil
		}
	}()
	mux = http.NewServeMux()
	mux.Handle(pattern, matched{})
	return mux
}

func (r rules) allow(method, path string) bool {
	written := &http.Request{Method: method, URL: withPath(&url.URL{}, path)}
	lenient := &http.Request{Method: method, URL: withPath(&url.URL{}, lenientReading(path))}
	return slices.ContainsFunc(r, func(one rule) bool { return matches(one.written, written) && matches(one.lenient, lenient) })
}

func matches(mux *http.ServeMux, r *http.Request) bool {
	found, _ := mux.Handler(r)
	_, ok := found.(matched)
	return ok
}

// comesFromWebPage reports whether a browser sent the request for another site's page. Someone who runs the proxy on their
// own machine, or forwards its port, would otherwise lend the token to every page that they open.
func (r *route) comesFromWebPage(request *http.Request) bool {
	origin := request.Header.Get("Origin")
	if !r.MCP || origin == "" {
		return request.Header.Get("Sec-Fetch-Site") == "cross-site"
	}
	// MCP demands a check of Origin. Comparing it with Host would not do: a page can point its own name at 127.0.0.1.
	page, err := url.Parse(origin)
	if err != nil {
		return true
	}
	return !httpcheck.IsLoopback(page.Hostname()) && !sameOrigin(page, r.upstream)
}

func isPlainHTTPOverNetwork(upstream *url.URL) bool {
	return upstream.Scheme == "http" && !httpcheck.IsLoopback(upstream.Hostname())
}
