package stack

import (
	"context"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
)

var (
	formAction  = regexp.MustCompile(`<form [^>]*action="([^"]+)"`)
	hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)
)

// ApproveDevice plays a person who opens a verification URL that has the user code in it, confirms the
// code, logs in and consents.
func (o *OIDCProvider) ApproveDevice(ctx context.Context, verificationURL string) error {
	return o.answerDevice(ctx, verificationURL, "confirm", "Sign-in Success")
}

// DenyDevice plays a person who opens that URL and aborts.
func (o *OIDCProvider) DenyDevice(ctx context.Context, verificationURL string) error {
	return o.answerDevice(ctx, verificationURL, "abort", "request was interrupted")
}

func (o *OIDCProvider) answerDevice(ctx context.Context, verificationURL, button, wanted string) error {
	jar, _ := cookiejar.New(nil)
	client := &http.Client{Jar: jar}
	page, err := fetchPage(ctx, client, http.MethodGet, verificationURL, nil)
	// The first page only submits the code. The second has the buttons.
	for _, form := range []url.Values{{}, {button: {"yes"}}} {
		if err != nil {
			return err
		}
		action := formAction.FindStringSubmatch(page)
		if action == nil {
			return fmt.Errorf("the device login stopped at a page with no form:\n%s", page)
		}
		for _, input := range hiddenInput.FindAllStringSubmatch(page, -1) {
			form.Set(input[1], html.UnescapeString(input[2]))
		}
		page, err = fetchPage(ctx, client, http.MethodPost, html.UnescapeString(action[1]), form)
	}
	if err == nil && !strings.Contains(page, wanted) {
		return fmt.Errorf("the device login ended on a page without %q:\n%s", wanted, page)
	}
	return err
}

func fetchPage(ctx context.Context, client *http.Client, method, address string, form url.Values) (string, error) {
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(form.Encode()))
	if err != nil {
		return "", err
	}
	request.Header.Set("Accept", "text/html")
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	return string(page), err
}
