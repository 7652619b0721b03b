package proxy

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"
	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"

	"github.com/authsession/authsession/internal/httpcheck"
	"github.com/authsession/authsession/pkg/workload"
)

// pod is the proxy as an HTTPS_PROXY, with two Secrets. It reaches all hosts through an earlier proxy, which sends them to one API.
// That has a certificate for example.com and the names below it.
type pod struct {
	*WithT
	t             *testing.T
	api           *httptest.Server
	feeds         [2]*workload.Feed
	caDir, keyDir string
	log           *gbytes.Buffer
	earlier       *url.URL
	running       *process
}

func newPod(t *testing.T, api http.HandlerFunc, settings ...string) *pod {
	p := &pod{WithT: NewWithT(t), t: t, api: httptest.NewUnstartedServer(api), caDir: t.TempDir(), keyDir: t.TempDir(), log: gbytes.NewBuffer()}
	p.api.EnableHTTP2 = true
	p.api.StartTLS()
	t.Cleanup(p.api.Close)
	roots := filepath.Join(t.TempDir(), "roots.pem")
	p.Expect(os.WriteFile(roots, append(encodeCertificate(p.api.Certificate().Raw),
		"-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----\n"...), 0o600)).To(Succeed())
	t.Setenv("SSL_CERT_FILE", roots)

	earlier := httptest.NewServer(http.HandlerFunc(p.serveEarlierProxy))
	t.Cleanup(earlier.Close)
	p.earlier = &url.URL{Scheme: "http", Host: earlier.Listener.Addr().String(), User: url.UserPassword("me", "s3cret")}
	for i := range p.feeds {
		p.feeds[i] = workload.NewFeed(func(context.Context, int64) error {
			p.publish(i, "token-2", settings[i])
			return nil
		})
		if i < len(settings) {
			p.publish(i, []string{"token-1", "other"}[i], settings[i])
		}
	}
	p.start()
	return p
}

func (p *pod) publish(secret int, token, settings string) {
	p.feeds[secret].Publish(withSettings(tokenData(token, time.Hour), "%s", settings), 1)
}

func (p *pod) serveEarlierProxy(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Header.Get("Proxy-Authorization") != "Basic bWU6czNjcmV0" || r.Host == "blocked.test:443":
		w.WriteHeader(http.StatusProxyAuthRequired)
	case r.Method != http.MethodConnect:
		echoToken(w, r)
	default:
		(&httpsProxy{shared: newShared(direct, slog.New(slog.DiscardHandler))}).tunnel(w, r, &url.URL{Host: p.api.Listener.Addr().String()})
	}
}

func (p *pod) start() {
	log := slog.New(slog.NewTextHandler(p.log, nil))
	common := newShared(func(target *url.URL) (*url.URL, error) {
		if httpcheck.IsLoopback(target.Hostname()) {
			return direct(target)
		}
		return p.earlier, nil
	}, log)
	common.transport.trust(p.api)
	options := parseOptions(p.WithT, "--token-dir=a", "--token-dir=b", "--listen=127.0.0.1:0")
	wanted, err := options.listeners()
	p.Expect(err).NotTo(HaveOccurred())
	running := &process{options: options, log: log}
	for _, feed := range p.feeds {
		l, err := newListener(feed.Source(), options.Settings, common)
		p.Expect(err).NotTo(HaveOccurred())
		running.listeners = append(running.listeners, l)
	}
	running.https, err = newHTTPSProxy(running.listeners, p.caDir, p.keyDir, common)
	p.Expect(err).NotTo(HaveOccurred())
	p.Expect(running.openPorts(p.t.Context(), wanted)).To(Succeed())
	var serving sync.WaitGroup
	serving.Go(func() { _ = running.serve(p.t.Context()) })
	p.t.Cleanup(func() {
		serving.Wait()
		running.close()
		common.transport.closeIdleConnections()
	})
	p.running = running
}

func (p *pod) address() string { return p.running.servers[0].listener.Addr().String() }

func (p *pod) read(name string) string {
	content, err := os.ReadFile(filepath.Join(p.caDir, name))
	p.Expect(err).NotTo(HaveOccurred())
	return string(content)
}

// client reads the named file of CAs once, as an application does.
func (p *pod) client(file string, http2 bool) *http.Transport {
	roots := x509.NewCertPool()
	p.Expect(roots.AppendCertsFromPEM([]byte(p.read(file)))).To(BeTrue())
	transport := &http.Transport{
		Proxy:           func(*http.Request) (*url.URL, error) { return url.Parse("http://" + p.address()) },
		TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: http2,
	}
	p.t.Cleanup(transport.CloseIdleConnections)
	return transport
}

func (p *pod) get(client *http.Transport, target string, changes ...func(*http.Request)) (reply, error) {
	req, err := http.NewRequestWithContext(p.t.Context(), http.MethodGet, target, nil)
	p.Expect(err).NotTo(HaveOccurred())
	req.Header.Set("Authorization", "placeholder")
	for _, change := range changes {
		change(req)
	}
	return readReply(client, req)
}

func TestHTTPSProxyAddsTheTokenOnlyForTheUpstreamsHostPortAndPath(t *testing.T) {
	p := newPod(t, refusingFirstToken(echoToken), `{"upstream":"https://api.example.com/v1"}`, `{"upstream":"https://api.example.com/v1/b"}`)
	for _, http2 := range []bool{false, true} {
		client := p.client(bundleFile, http2)
		for target, want := range map[string]string{
			"https://api.example.com/v1/a%2Fb?c=d;e": "/v1/a%2Fb?c=d;e Bearer token-2",
			"https://API.example.com:443/v1":         "/v1 Bearer token-2",
			"https://api.example.com/v1/b/c":         "/v1/b/c Bearer other",
			"https://api.example.com/v10?c=d;e":      "/v10?c=d;e placeholder",
			"https://api.example.com/x/../v1/a":      "/x/../v1/a placeholder",
			"https://api.example.com:8443/v1/a":      "/v1/a placeholder",
			"https://www.example.com/v1/a":           "/v1/a placeholder",
			"http://api.example.com/v1/a":            "http://api.example.com/v1/a placeholder",
			p.api.URL + "/v1/a":                      "/v1/a placeholder",
		} {
			p.Expect(p.get(client, target)).To(HaveField("Body", want), target)
		}
		p.Expect(p.get(client, "https://api.example.com/v1/../admin")).To(HaveField("Status", 403))
		otherSite := func(r *http.Request) { r.Host = "www.example.com" }
		p.Expect(p.get(client, "https://api.example.com/v1/a", otherSite)).To(HaveField("Body", "/v1/a placeholder"))
	}
	// A client that trusts only the proxy's CA shows which connections are decrypted.
	onlyOurs := p.client(caFile, false)
	p.Expect(p.get(onlyOurs, "https://api.example.com/v1")).To(HaveField("Status", 200))
	p.Expect(p.get(onlyOurs, "https://www.example.com/v1")).Error().To(MatchError(ContainSubstring("unknown authority")))
	p.Expect(fetch(t.Context(), "GET", "http://"+p.address()+"/a", nil)).To(HaveField("Body", "/v1/a Bearer token-2"))
}

func TestHTTPSProxySendsNoTokenWithoutVerifiedTLS(t *testing.T) {
	p := newPod(t, func(_ http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "placeholder" {
			t.Error("a token was sent")
		}
	}, `{"upstream":"https://wrong-name.test"}`, `{"upstream":"http://api.example.com:443"}`)
	client := p.client(bundleFile, false)
	p.Expect(p.get(client, "https://wrong-name.test/")).To(beProblem(502, "UPSTREAM_FAILED", "not wrong-name.test"))
	p.Expect(p.get(client, "https://api.example.com/")).To(HaveField("Status", 200))
	p.Expect(p.get(client, "http://api.example.com:443/")).To(HaveField("Body", HaveSuffix("placeholder")))
}

func TestHTTPSProxyAppliesTheRulesAndLeavesLinksAlone(t *testing.T) {
	p := newPod(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", "https://api.example.com/a/next")
		echoToken(w, r)
	}, `{"upstream":"https://api.example.com","allow":["GET /a/"],"basicUsername":"git"}`)
	client := p.client(caFile, true)
	p.Expect(p.get(client, "https://api.example.com/b")).To(beProblem(403, "CALL_NOT_ALLOWED", "no pattern"))
	p.Expect(p.get(client, "https://api.example.com/a/")).To(And(HaveField("Body", "/a/ Basic Z2l0OnRva2VuLTE="),
		HaveField("Header", HaveKeyWithValue("Location", ConsistOf("https://api.example.com/a/next")))))
}

func TestHTTPSProxyCarriesWebSockets(t *testing.T) {
	p := newPod(t, refusingFirstToken(echoWebSocket), `{"upstream":"https://api.example.com/v1"}`)
	for _, target := range []string{"wss://api.example.com/v1", "wss://api.example.com/other", "wss://www.example.com"} {
		options := &websocket.DialOptions{HTTPClient: &http.Client{Transport: p.client(bundleFile, false)}}
		conn, _, err := websocket.Dial(t.Context(), target, options) //nolint:bodyclose // The connection owns the body.
		p.Expect(err).NotTo(HaveOccurred())
		expectEcho(t.Context(), p.WithT, conn)
		p.Expect(conn.Close(websocket.StatusNormalClosure, "")).To(Succeed())
	}
}

func TestATunnelCarriesEarlyBytesAndAnAnswerAfterTheClientHasFinished(t *testing.T) {
	p := newPod(t, echoToken)
	service, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	p.Expect(err).NotTo(HaveOccurred())
	defer func() { _ = service.Close() }()
	go func() {
		if connection, err := service.Accept(); err == nil {
			received, _ := io.ReadAll(connection)
			_, _ = fmt.Fprintf(connection, "got %s", received)
			_ = connection.Close()
		}
	}()
	client, err := new(net.Dialer).DialContext(t.Context(), "tcp", p.address())
	p.Expect(err).NotTo(HaveOccurred())
	defer func() { _ = client.Close() }()
	_, _ = fmt.Fprintf(client, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n\r\nearly", service.Addr())
	p.Expect(client.Read(make([]byte, 1))).To(Equal(1))
	_, _ = io.WriteString(client, ", late")
	p.Expect(closeWrite(client)).To(Succeed())
	p.Expect(io.ReadAll(client)).To(HaveSuffix("established\r\n\r\ngot early, late"))

	p.Expect(p.get(p.client(bundleFile, false), "https://blocked.test/")).Error().To(MatchError(ContainSubstring("Bad Gateway")))
	p.Expect(string(p.log.Contents())).To(And(ContainSubstring("answered 407"), Not(ContainSubstring("s3cret"))))
}

func TestTheCAOutlastsARestartAndFollowsTheUpstream(t *testing.T) {
	p := newPod(t, echoToken, `{"upstream":"https://api.example.com"}`)
	application, before := p.client(caFile, false), p.read(caFile)
	p.Expect(p.read(bundleFile)).To(And(HavePrefix(before), Not(ContainSubstring("PRIVATE KEY"))))
	p.Expect(os.ReadDir(p.caDir)).To(HaveLen(2))
	p.Expect(os.Stat(filepath.Join(p.keyDir, keyFile))).To(HaveField("Mode()", os.FileMode(0o600)))

	p.running.close()
	p.start()
	p.Expect(p.read(caFile)).To(Equal(before))
	p.Expect(p.get(application, "https://api.example.com/")).To(HaveField("Body", "/ Bearer token-1"))

	p.publish(1, "other", `{"upstream":"`+p.api.URL+`"}`)
	p.Eventually(p.read, patience).WithArguments(caFile).ShouldNot(Equal(before))
	p.Expect(p.get(p.client(caFile, false), p.api.URL)).To(HaveField("Body", "/ Bearer other"))
	application.CloseIdleConnections()
	p.Expect(p.get(application, "https://api.example.com/")).To(HaveField("Body", "/ Bearer token-1"))
}

func TestTheCAIsValidOnlyForTheUpstreamsHosts(t *testing.T) {
	g := NewWithT(t)
	for _, permitted := range []string{"", "api.example.com", "192.0.2.1", "2001:db8::1"} {
		ca, err := openAuthority(t.TempDir(), t.TempDir(), strings.Fields(permitted))
		g.Expect(err).NotTo(HaveOccurred())
		roots := x509.NewCertPool()
		roots.AddCert(ca.certificate)
		for _, host := range []string{"api.example.com", "example.com", "bank.test", "192.0.2.1", "192.0.2.2", "2001:db8::1"} {
			leaf, err := ca.leaf(host)
			g.Expect(err).NotTo(HaveOccurred())
			_, err = leaf.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host})
			g.Expect(err == nil).To(Equal(host == permitted), "a CA for %q and a certificate for %s: %v", permitted, host, err)
		}
	}
}

func TestTheEarlierProxyComesFromTheEnvironmentUnlessItIsThisOne(t *testing.T) {
	g := NewWithT(t)
	for _, c := range []struct{ proxy, target, want string }{
		{"http://corp.test:3128", "https://api.test", "http://corp.test:3128"},
		{"http://corp.test:3128", "https://billing.shop.svc", "<nil>"},
		{"http://127.0.0.1:3128", "https://api.test", "http://127.0.0.1:3128"},
		{"http://localhost:8099", "https://api.test", "<nil>"},
	} {
		t.Setenv("HTTPS_PROXY", c.proxy)
		t.Setenv("NO_PROXY", ".svc")
		via, err := egressFromEnvironment([]listenerOptions{{address: defaultListen}})(mustParse(g, c.target))
		g.Expect(fmt.Sprint(via), err).To(Equal(c.want), "%+v", c)
	}
}

func TestWaitUntilStartedReturnsOnlyOnceThePortIsOpen(t *testing.T) {
	g, proxy := NewWithT(t), httptest.NewServer(http.NotFoundHandler())
	options := parseOptions(g, "--listen="+proxy.Listener.Addr().String())
	g.Expect(WaitUntilStarted(t.Context(), options)).To(Succeed())
	proxy.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	g.Expect(WaitUntilStarted(ctx, options)).To(MatchError(ContainSubstring("no proxy has opened")))
}
