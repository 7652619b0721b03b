package provider

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"

	"k8s.io/utils/clock"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// oauth is an OAuth 2 or OpenID Connect server.
type oauth struct {
	config    *Config
	endpoints endpoints
	clock     clock.PassiveClock
}

func (o oauth) refresh(token refresh.Token) (request, *failure) {
	r, failed := o.tokenRequest(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {string(token)}})
	r.spends = true
	return r, failed
}

func (o oauth) login() (request, *failure) {
	form := url.Values{"grant_type": {"client_credentials"}}
	if o.config.Password != "" {
		form = url.Values{"grant_type": {"password"}, "username": {string(o.config.Username)}, "password": {string(o.config.Password)}}
	}
	if scopes := o.config.Spec.Client().Scopes; len(scopes) > 0 {
		form.Set("scope", strings.Join(scopes, " "))
	}
	return o.tokenRequest(form)
}

func (o oauth) revoke(tokens refresh.Tokens) (request, *failure) {
	if o.endpoints.Revocation == "" {
		return request{}, nil
	}
	form := url.Values{"token": {string(tokens.Refresh)}, "token_type_hint": {"refresh_token"}}
	if tokens.Refresh == "" {
		form = url.Values{"token": {string(tokens.Access)}, "token_type_hint": {"access_token"}}
	}
	return o.post(o.endpoints.Revocation, form)
}

func (o oauth) tokenRequest(form url.Values) (request, *failure) {
	for name, value := range o.config.Spec.Client().Params {
		if !form.Has(name) {
			form.Set(name, string(value))
		}
	}
	return o.post(o.endpoints.Token, form)
}

// post returns a request that carries the form and authenticates the client.
func (o oauth) post(endpoint string, form url.Values) (request, *failure) {
	if failed := o.config.checkTrusted(endpoint); failed != nil {
		return request{}, failed
	}
	client := o.config.Spec.Client()
	r := request{url: endpoint, contentType: "application/x-www-form-urlencoded", header: http.Header{}}
	switch {
	case client.PrivateKeyRef != nil:
		assertion, err := signAssertion(o.config.PrivateKey, client, o.endpoints.Token, o.clock.Now())
		if err != nil {
			return request{}, misconfigured(v1alpha1.ReasonInvalidInput, "%s", err)
		}
		form.Set("client_id", client.ClientID)
		form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
		form.Set("client_assertion", assertion)
		r.secrets = []string{assertion}
	case client.ClientSecretRef == nil:
		form.Set("client_id", client.ClientID)
	case client.ClientAuth == v1alpha1.ClientAuthPost:
		form.Set("client_id", client.ClientID)
		form.Set("client_secret", string(o.config.ClientSecret))
	default:
		// RFC 6749, section 2.3.1, has both parts form-encoded first.
		pair := url.QueryEscape(client.ClientID) + ":" + url.QueryEscape(string(o.config.ClientSecret))
		r.secrets = []string{base64.StdEncoding.EncodeToString([]byte(pair))}
		r.header.Set("Authorization", "Basic "+r.secrets[0])
	}

	r.body = []byte(form.Encode())
	if spec := o.config.Spec.OAuth2; spec != nil && spec.RequestFormat == v1alpha1.FormatJSON {
		fields := map[string]any{}
		for name := range form {
			fields[name] = form.Get(name)
		}
		encoded := jsonRequest(endpoint, fields)
		r.contentType, r.body = encoded.contentType, encoded.body
	}
	return r, nil
}
