package provider

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// backend is an application's own JSON API.
type backend struct{ config *Config }

func (b backend) refresh(token refresh.Token) (request, *failure) {
	r := jsonRequest(string(b.config.Spec.JSON.RefreshURL), b.tokenBody(token))
	r.spends = true
	return r, nil
}

func (b backend) login() (request, *failure) {
	spec, body := b.config.Spec.JSON, map[string]any{}
	put(body, cmp.Or(spec.Fields.Request.Username, "email"), b.config.Username)
	put(body, cmp.Or(spec.Fields.Request.Password, "password"), b.config.Password)
	return jsonRequest(string(spec.LoginURL), body), nil
}

func (b backend) revoke(tokens refresh.Tokens) (request, *failure) {
	r := jsonRequest(string(b.config.Spec.JSON.LogoutURL), b.tokenBody(tokens.Refresh))
	if tokens.Access != "" {
		r.header.Set("Authorization", "Bearer "+string(tokens.Access))
	}
	return r, nil
}

func (b backend) tokenBody(token refresh.Token) map[string]any {
	body := map[string]any{}
	if token != "" {
		put(body, cmp.Or(b.config.Spec.JSON.Fields.Request.RefreshToken, "refreshToken"), token)
	}
	return body
}

func put(body map[string]any, path v1alpha1.FieldPath, value refresh.Token) {
	name, rest, nested := strings.Cut(string(path), ".")
	if !nested {
		body[name] = string(value)
		return
	}
	child, found := body[name].(map[string]any)
	if !found {
		child = map[string]any{}
		body[name] = child
	}
	put(child, v1alpha1.FieldPath(rest), value)
}

func jsonRequest(url string, body map[string]any) request {
	// Maps of strings always encode.
	encoded, _ := json.Marshal(body)
	return request{url: url, contentType: "application/json", body: encoded, header: http.Header{}}
}
