package provider

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider/reply"
	"github.com/authsession/authsession/internal/refresh"
)

const (
	discoveryLife  = time.Hour
	discoveryRetry = 5 * time.Minute
	maxURLLength   = 2048
)

var showableOrigin = regexp.MustCompile(`^https?://[a-z0-9.:\[\]-]{1,128}$`)

// endpoints are an OAuth server's URLs.
type endpoints struct {
	Token               string `json:"token_endpoint"`
	Authorization       string `json:"authorization_endpoint"`
	DeviceAuthorization string `json:"device_authorization_endpoint"`
	Revocation          string `json:"revocation_endpoint"`
}

type document struct {
	endpoints
	goodUntil time.Time
}

func (c *Client) endpoints(ctx context.Context, call refresh.Call) (endpoints, *failure) {
	if spec := c.config.Spec.OAuth2; spec != nil {
		return endpoints{
			Token: string(spec.TokenURL), Authorization: string(spec.AuthorizationURL),
			DeviceAuthorization: string(spec.DeviceAuthorizationURL), Revocation: string(spec.RevocationURL),
		}, nil
	}
	key := c.discoveryKey()
	cached, found := c.pool.documents.Get(key)
	if found && c.pool.clock.Now().Before(cached.(document).goodUntil) {
		return cached.(document).endpoints, nil
	}
	shared, err, _ := c.pool.discovering.Do(key, func() (any, error) {
		discovered, failed := c.discover(ctx, call)
		if failed != nil {
			return nil, failed
		}
		c.pool.documents.Add(key, document{discovered, c.pool.clock.Now().Add(discoveryLife)})
		return discovered, nil
	})
	switch failed, isFailure := errors.AsType[*failure](err); {
	case !isFailure:
		return shared.(endpoints), nil
	case found:
		// Endpoints rarely move, and the token endpoint may be up while discovery is down.
		c.pool.documents.Add(key, document{cached.(document).endpoints, c.pool.clock.Now().Add(discoveryRetry)})
		return cached.(document).endpoints, nil
	default:
		return endpoints{}, failed
	}
}

// discoveryKey covers all that shapes the request, so that one session's settings never feed another's.
func (c *Client) discoveryKey() string {
	spec := &c.config.Spec
	parts := []string{discoveryURL(spec.OIDC.Issuer), c.config.CABundle, c.config.Certificate, string(spec.Timeout)}
	for i, header := range spec.Headers {
		parts = append(parts, header.Name, string(c.config.HeaderValues[i]))
	}
	return string(refresh.FingerprintOf(parts...))
}

// outdateDiscovery has the next call look for endpoints that have moved.
func (c *Client) outdateDiscovery() {
	if c.config.Spec.OIDC == nil {
		return
	}
	key := c.discoveryKey()
	if cached, found := c.pool.documents.Get(key); found {
		c.pool.documents.Add(key, document{endpoints: cached.(document).endpoints})
	}
}

// discover fetches the document. Its issuer is not compared: Entra's holds a placeholder, and the origin
// check is what keeps tokens at home.
func (c *Client) discover(ctx context.Context, call refresh.Call) (endpoints, *failure) {
	r := request{url: discoveryURL(c.config.Spec.OIDC.Issuer)}
	got, failed := c.send(ctx, r, call)
	if failed != nil {
		failed.detail = "discovery: " + failed.detail
		return endpoints{}, failed
	}
	if got.Status == http.StatusOK && !got.Cut {
		var found endpoints
		// A field of an odd type is skipped, and the rest is still filled in.
		_ = json.Unmarshal(got.Body, &found)
		if found.Token != "" && len(found.Token+found.Authorization+found.DeviceAuthorization+found.Revocation) <= 4*maxURLLength {
			return found, nil
		}
	}
	failed = misconfigured(v1alpha1.ReasonProviderMisconfigured, "discovery: HTTP %d and no document with a token_endpoint; check the issuer", got.Status)
	if got.Status >= http.StatusInternalServerError || got.Status == http.StatusTooManyRequests || got.Cut && len(got.Body) <= reply.MaxSize {
		result, _ := c.read(got, r, call)
		failed = &failure{outcome: refresh.Transient, reason: result.Reason, detail: "discovery: " + result.Detail, retryAfter: result.RetryAfter}
	}
	return endpoints{}, failed
}

// checkTrusted refuses a discovered endpoint on an origin that the spec does not name.
func (c *Config) checkTrusted(endpoint string) *failure {
	spec, origin := c.Spec.OIDC, originOf(endpoint)
	if spec == nil || origin == c.Origin() ||
		slices.ContainsFunc(spec.TrustedOrigins, func(trusted v1alpha1.URL) bool { return originOf(string(trusted)) == origin }) {
		return nil
	}
	if !showableOrigin.MatchString(origin) {
		origin = "another origin"
	}
	return misconfigured(v1alpha1.ReasonEndpointRefused,
		"discovery names an endpoint on %s, which is not the issuer's origin; if that is right, add it to trustedOrigins", origin)
}
