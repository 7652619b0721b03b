// Package httpcheck validates the HTTP settings that the proxy, the Go transport and the plugin share. Each check takes the
// name by which the user knows the setting: a flag or a field. No error quotes a text that was given, because
// people paste a whole header with its token.
package httpcheck

import (
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// word is what RFC 9110 allows as the name of a header, a scheme or a method.
var word = regexp.MustCompile("^[0-9A-Za-z!#$%&'*+.^_`|~-]+$")

// connectionHeaders are written or dropped by HTTP itself, so a token in one would not arrive.
var connectionHeaders = []string{
	"Connection", "Content-Length", "Host", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

// Header checks the name of the header that carries the token.
func Header(setting, name string) error {
	switch {
	case !word.MatchString(name):
		return fmt.Errorf("%s is not the name of a header: give only the name, such as X-Api-Token, with no colon or value", setting)
	case slices.Contains(connectionHeaders, http.CanonicalHeaderKey(name)):
		return fmt.Errorf("%s names a header that HTTP itself uses: give the one in which the API expects the token, "+
			"such as X-Api-Token", setting)
	}
	return nil
}

// Scheme checks the word that goes before the token. It may be empty.
func Scheme(setting, scheme string) error {
	if scheme != "" && !word.MatchString(scheme) {
		return fmt.Errorf("%s is not a single word: give what the API expects before the token, such as Bearer or Token, "+
			"with no space; or none, for the token alone", setting)
	}
	return nil
}

// Statuses checks the statuses that mean a rejected token. A redirect may, since some APIs send to a login page.
func Statuses(setting string, statuses []int) error {
	for _, status := range statuses {
		if status < 300 || status > 599 {
			return fmt.Errorf("%s has %d, which is not the status of a failed request: give statuses from 300 to 599, "+
				"such as 401 and 403", setting, status)
		}
	}
	return nil
}

// Methods checks the methods that may be resent.
func Methods(setting string, methods []string) error {
	for _, method := range methods {
		if !word.MatchString(method) || strings.Contains(method, "*") {
			return fmt.Errorf("%s has an entry that is not an HTTP method: list each one, such as GET, HEAD and POST", setting)
		}
	}
	return nil
}

// BasicUsername checks the user whose Basic password the token is. It may be empty, and otherwise rules out a scheme.
func BasicUsername(setting, user, scheme string) error {
	switch {
	case strings.Contains(user, ":") || strings.ContainsFunc(user, unicode.IsControl):
		return fmt.Errorf("%s has a colon or a control character: give only the user name, such as x-access-token", setting)
	case user != "" && scheme != "":
		return fmt.Errorf("%s sends the token with the scheme Basic: give no other scheme", setting)
	}
	return nil
}

// IsLoopback reports whether a URL's host is this machine, without asking a resolver.
func IsLoopback(host string) bool {
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}
