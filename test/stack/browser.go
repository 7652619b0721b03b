package stack

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"

	"golang.org/x/oauth2"
)

// RedirectURL is registered for every client. Nothing listens there: a login stops at the redirect.
const RedirectURL = "http://127.0.0.1/callback"

// browser follows redirects one at a time, with cookies.
type browser struct{ client http.Client }

func newBrowser() *browser {
	jar, _ := cookiejar.New(nil)
	return &browser{http.Client{Jar: jar, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}}
}

// follow goes from redirect to redirect until one carries the result of an authorization.
// step may replace a URL that a person would have to act on.
func (b *browser) follow(ctx context.Context, address string, step func(*url.URL) (string, error)) (*url.URL, error) {
	for range 12 {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
		if err != nil {
			return nil, err
		}
		response, err := b.client.Do(request)
		if err != nil {
			return nil, err
		}
		_ = response.Body.Close()
		next, err := response.Location()
		if err != nil {
			return nil, fmt.Errorf("the login stopped at %s with HTTP %d", request.URL.Path, response.StatusCode)
		}
		if next.Query().Has("code") || next.Query().Has("error") {
			return next, nil
		}
		if address, err = step(next); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("the login does not end")
}

// codeLogin runs the authorization code flow, with approve in the person's part.
func codeLogin(ctx context.Context, config oauth2.Config, approve func(context.Context, string) (*url.URL, error)) (*oauth2.Token, error) {
	config.RedirectURL, config.Scopes = RedirectURL, []string{"openid", "offline_access"}
	verifier := oauth2.GenerateVerifier()
	redirect, err := approve(ctx, config.AuthCodeURL(verifier[:16], oauth2.S256ChallengeOption(verifier), oauth2.SetAuthURLParam("prompt", "consent")))
	if err != nil {
		return nil, err
	}
	if refusal := redirect.Query().Get("error_description"); refusal != "" {
		return nil, fmt.Errorf("the login was refused: %s", refusal)
	}
	return config.Exchange(ctx, redirect.Query().Get("code"), oauth2.VerifierOption(verifier))
}

// call sends a form or JSON, and decodes the JSON reply into result unless that is nil.
func call(ctx context.Context, method, address string, body, result any) error {
	contentType, content := "application/json", ""
	if form, isForm := body.(url.Values); isForm {
		contentType, content = "application/x-www-form-urlencoded", form.Encode()
	} else if body != nil {
		encoded, err := json.Marshal(body)
		if err != nil {
			return err
		}
		content = string(encoded)
	}
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(content))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", contentType)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	switch {
	case err != nil:
		return err
	case response.StatusCode >= http.StatusMultipleChoices:
		return fmt.Errorf("%s %s: HTTP %d: %s", method, request.URL.Path, response.StatusCode, answer)
	case result == nil:
		return nil
	}
	return json.Unmarshal(answer, result)
}
