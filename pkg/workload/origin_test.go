package workload_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/pkg/workload"
)

func TestTokenGoesOnlyToTheGivenOrigins(t *testing.T) {
	for url, token := range map[string]string{
		"https://api.test/":            "token-2",
		"https://API.test:443/":        "token-2",
		"http://api.test/":             "",
		"http://api.test:443/":         "",
		"https://api.test:8443/":       "",
		"https://sub.api.test/":        "",
		"https://api.test.other.test/": "",
	} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t)
			w.publish(2)
			req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
			w.Expect(err).NotTo(HaveOccurred())
			w.Expect(w.do(req)).To(Equal(200))
			w.Expect(w.tokens.all()).To(HaveExactElements(token), url)
		})
	}
}

func TestRedirectKeepsTheTokenOnTheAPIAndAForeign401IsNotReported(t *testing.T) {
	g := NewWithT(t)
	var seen recorder[string]
	foreign := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		seen.add("foreign " + r.Header.Get("Authorization"))
		w.WriteHeader(http.StatusUnauthorized)
	}))
	defer foreign.Close()
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		seen.add(r.URL.Path + " " + r.Header.Get("Authorization"))
		http.Redirect(w, r, map[string]string{"/first": "/second", "/second": foreign.URL}[r.URL.Path], http.StatusFound)
	}))
	defer api.Close()

	feed := workload.NewFeed(func(context.Context, int64) error {
		seen.add("report")
		return nil
	})
	feed.Publish(secretData("abc", time.Hour), 1)
	transport, err := workload.NewTransport(feed.Source(), workload.TransportConfig{Hosts: []string{api.URL}})
	g.Expect(err).NotTo(HaveOccurred())
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, api.URL+"/first", nil)
	g.Expect(err).NotTo(HaveOccurred())
	resp, err := (&http.Client{Transport: transport}).Do(req)
	g.Expect(err).NotTo(HaveOccurred())
	g.Expect(resp.Body.Close()).To(Succeed())

	g.Expect(resp.StatusCode).To(Equal(401))
	g.Expect(seen.all()).To(HaveExactElements("/first Bearer abc", "/second Bearer abc", "foreign "))
}
