package provider

import (
	"net/http"
	"regexp"

	"github.com/authsession/authsession/internal/refresh"
)

var phoneNumber = regexp.MustCompile(`^\+?[0-9 ]+$`)

// supabase is Supabase Auth. It takes the previous refresh token again, so hanging up on it loses nothing.
type supabase struct{ config *Config }

func (s supabase) refresh(token refresh.Token) (request, *failure) {
	r := s.post("/token?grant_type=refresh_token", map[string]any{"refresh_token": string(token)})
	// Under Hold there would be no second try.
	r.spends = s.config.Spec.Holds()
	return r, nil
}

func (s supabase) login() (request, *failure) {
	name, field := string(s.config.Username), "email"
	if phoneNumber.MatchString(name) {
		field = "phone"
	}
	return s.post("/token?grant_type=password", map[string]any{field: name, "password": string(s.config.Password)}), nil
}

func (s supabase) revoke(tokens refresh.Tokens) (request, *failure) {
	if tokens.Access == "" {
		return request{}, nil
	}
	// The default scope would end every session of the user.
	r := s.post("/logout?scope=local", map[string]any{})
	r.header.Set("Authorization", "Bearer "+string(tokens.Access))
	return r, nil
}

func (s supabase) post(path string, body map[string]any) request {
	r := jsonRequest(supabaseBase(s.config.Spec.Supabase)+path, body)
	r.header = http.Header{"X-Supabase-Api-Version": {"2024-01-01"}}
	if s.config.APIKey != "" {
		r.header.Set("apikey", string(s.config.APIKey))
	}
	return r
}
