package workload_test

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/pkg/workload"
)

func TestOnlySafeRequestsAreResentButEvery401IsReported(t *testing.T) {
	key := func(req *http.Request) { req.Header.Set("Idempotency-Key", "k") }
	stream := func(req *http.Request) { req.GetBody = nil }
	optOut := func(req *http.Request) { *req = *req.WithContext(workload.WithoutResend(req.Context())) }
	lostBody := func(req *http.Request) {
		req.GetBody = func() (io.ReadCloser, error) { return nil, errors.New("gone") }
	}
	type changes = []func(*http.Request)
	for name, c := range map[string]struct {
		method  string
		changes changes
		resent  bool
	}{
		"GET":                           {"GET", nil, true},
		"HEAD":                          {"HEAD", nil, true},
		"POST":                          {"POST", nil, false},
		"PUT":                           {"PUT", nil, false},
		"DELETE":                        {"DELETE", nil, false},
		"POST with a key":               {"POST", changes{key}, true},
		"PATCH with a key":              {"PATCH", changes{key}, true},
		"POST with a key and a stream":  {"POST", changes{key, stream}, false},
		"POST whose replay fails":       {"POST", changes{key, lostBody}, false},
		"GET with a stream":             {"GET", changes{stream}, false},
		"GET that opts out":             {"GET", changes{optOut}, false},
		"POST with a key that opts out": {"POST", changes{key, optOut}, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t)
				req := w.request(t.Context(), c.method, strings.NewReader("payload"))
				for _, change := range c.changes {
					change(req)
				}
				if c.resent {
					w.Expect(w.do(req)).To(Equal(200))
					w.Expect(w.tokens.all()).To(HaveExactElements("token-1", "token-2"))
					w.Expect(w.bodies.all()).To(HaveExactElements("payload", "payload"))
				} else {
					w.Expect(w.do(req)).To(Equal(401))
					w.Expect(w.tokens.all()).To(HaveExactElements("token-1"))
				}
				synctest.Wait()
				w.Expect(w.reports.all()).To(Equal([]int64{1}))
				w.Expect(req.Header).NotTo(HaveKey("Authorization"))
				w.expectRepliesClosed()
			})
		})
	}
}

func TestOtherFailuresAreNeitherResentNorReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		for _, status := range []int{403, 429, 500, 504} {
			w.answer = func(*http.Request) (int, error) { return status, nil }
			w.Expect(w.get(t.Context())).To(Equal(status))
		}
		w.answer = func(*http.Request) (int, error) { return 0, os.ErrDeadlineExceeded }
		w.Expect(w.get(t.Context())).Error().To(MatchError(os.ErrDeadlineExceeded))

		synctest.Wait()
		w.Expect(w.tokens.all()).To(HaveLen(5))
		w.Expect(w.reports.all()).To(BeEmpty())
	})
}

func TestAPIThatAlwaysRefusesGetsTwoRequestsAndCausesOneReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.answer = func(*http.Request) (int, error) { return 401, nil }
		w.Expect(w.get(t.Context())).To(Equal(401))
		time.Sleep(time.Minute)
		w.Expect(w.tokens.all()).To(HaveExactElements("token-1", "token-2"))
		w.Expect(w.reports.all()).To(Equal([]int64{1}))
	})
}

func TestClearedSessionFailsAtOnceAndSendsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, start := newWorld(t), time.Now()
		w.feed.Publish(clearedData(), 2)
		body := &trackedBody{Reader: strings.NewReader("payload")}
		w.Expect(w.do(w.request(t.Context(), "POST", body))).Error().To(MatchError(workload.ErrSessionCleared))
		w.Expect(time.Since(start)).To(BeZero())
		w.Expect(w.tokens.all()).To(BeEmpty())
		w.Expect(body.closed).To(BeTrue())
	})
}

func TestRequestWaitsForAValidTokenAndSendsNoOther(t *testing.T) {
	for kind, data := range map[error]map[string][]byte{
		workload.ErrTokenExpired: {"access_token": []byte("old"), "expires_at": []byte("1999-01-01T00:00:00Z")},
		workload.ErrNoToken:      nil,
	} {
		synctest.Test(t, func(t *testing.T) {
			w, start := newWorld(t), time.Now()
			w.feed.Publish(data, 1)
			w.Expect(w.get(t.Context())).Error().To(MatchError(kind))
			w.Expect(time.Since(start)).To(Equal(workload.DefaultMaxWait))

			time.AfterFunc(time.Second, func() { w.publish(2) })
			w.Expect(w.do(w.request(t.Context(), "POST", nil))).To(Equal(200))
			w.Expect(w.tokens.all()).To(HaveExactElements("token-2"))
			w.Expect(w.reports.all()).To(BeEmpty())
		})
	}
}

func TestNewTransportExplainsBadConfiguration(t *testing.T) {
	g, source := NewWithT(t), workload.NewFeed(nil).Source()
	for host, says := range map[string]string{
		"":                          "is not a host",
		"api.test:port":             "is not a host",
		"ftp://api.test":            "scheme",
		"*.api.test":                "wildcard",
		"api.test/v1":               "path",
		"https://u:s3cret@api.test": "user",
		"api.test?key=s3cret":       "query",
	} {
		g.Expect(workload.NewTransport(source, workload.TransportConfig{Hosts: []string{"ok.test", host}})).Error().To(
			MatchError(And(ContainSubstring("Hosts[1]"), ContainSubstring(says), Not(ContainSubstring("s3cret")))), host)
	}
	hosts := []string{"api.test"}
	g.Expect(workload.NewTransport(source, workload.TransportConfig{})).Error().To(MatchError(ContainSubstring("Hosts is empty")))
	g.Expect(workload.NewTransport(nil, workload.TransportConfig{Hosts: hosts})).Error().To(MatchError(ContainSubstring("WatchFolder")))
	g.Expect(workload.NewTransport(source, workload.TransportConfig{Hosts: hosts, MaxWait: -1})).Error().To(
		MatchError(ContainSubstring("MaxWait")))
}

func TestClientClosesTheIdleConnectionsOfTheBase(t *testing.T) {
	g, base := NewWithT(t), &idleCloser{}
	transport, err := workload.NewTransport(workload.NewFeed(nil).Source(),
		workload.TransportConfig{Hosts: []string{"api.test"}, Base: base})
	g.Expect(err).NotTo(HaveOccurred())
	(&http.Client{Transport: transport}).CloseIdleConnections()
	g.Expect(base.closed).To(BeTrue())
}

type idleCloser struct {
	http.RoundTripper
	closed bool
}

func (c *idleCloser) CloseIdleConnections() { c.closed = true }
