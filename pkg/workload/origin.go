package workload

import (
	"errors"
	"net/url"
	"strings"
)

// origin includes the scheme and port, so that a redirect can take the token neither to plain HTTP nor to
// another service on the same machine.
type origin struct{ scheme, host, port string }

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func originOf(u *url.URL) origin {
	o := origin{scheme: strings.ToLower(u.Scheme), host: strings.ToLower(u.Hostname()), port: u.Port()}
	if o.port == "" {
		o.port = defaultPorts[o.scheme]
	}
	return o
}

// parseOrigin does not quote its input in errors, because a pasted URL may hold a credential.
func parseOrigin(host string) (origin, error) {
	if !strings.Contains(host, "://") {
		host = "https://" + host
	}
	u, err := url.Parse(host)
	switch {
	case err != nil || u.Hostname() == "":
		return origin{}, errors.New("is not a host")
	case defaultPorts[u.Scheme] == "":
		return origin{}, errors.New("has a scheme other than https or http")
	case strings.Contains(u.Host, "*"):
		return origin{}, errors.New("has a wildcard, but each host must be listed")
	case u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "":
		return origin{}, errors.New("has a user, path, query or fragment")
	}
	return originOf(u), nil
}
