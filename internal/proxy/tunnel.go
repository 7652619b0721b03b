package proxy

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"golang.org/x/net/http/httpproxy"
	socks "golang.org/x/net/proxy"

	"github.com/authsession/authsession/internal/httpcheck"
)

// egressProxy returns the proxy through which a URL is reached, or nil to connect directly.
type egressProxy func(*url.URL) (*url.URL, error)

// egressFromEnvironment follows HTTPS_PROXY, HTTP_PROXY and NO_PROXY, which name the proxy that the pod had before this one.
// If all of a pod's containers get the same variables, they name this very proxy. It would call itself for ever, so it ignores them.
func egressFromEnvironment(own []listenerOptions) egressProxy {
	choose := httpproxy.FromEnvironment().ProxyFunc()
	return func(target *url.URL) (*url.URL, error) {
		via, err := choose(target)
		if via == nil || !httpcheck.IsLoopback(via.Hostname()) {
			return via, err
		}
		if slices.ContainsFunc(own, func(l listenerOptions) bool { return strings.HasSuffix(l.address, ":"+via.Port()) }) {
			via = nil
		}
		return via, nil
	}
}

// tunnel connects the client to the target, and reads nothing of what they say.
func (p *httpsProxy) tunnel(w http.ResponseWriter, r *http.Request, target *url.URL) {
	far, err := p.dialTunnel(r.Context(), target)
	if err != nil {
		// Most clients show only the status of a CONNECT that fails.
		failure := problemFor(err)
		p.log.Warn("Tunnel failed", "host", target.Host, "cause", failure.message)
		failure.write(w)
		return
	}
	defer func() { _ = far.Close() }()
	client, err := acceptTunnel(w)
	if err != nil {
		return
	}
	closeBoth := func() { _, _ = client.Close(), far.Close() }
	defer closeBoth()
	defer context.AfterFunc(r.Context(), closeBoth)()

	// When one side has finished sending, the other may still have its answer to send.
	relay := func(to, from net.Conn) {
		if _, err := io.Copy(to, from); err != nil || closeWrite(to) != nil {
			closeBoth()
		}
	}
	var sending sync.WaitGroup
	sending.Go(func() { relay(far, client) })
	relay(client, far)
	sending.Wait()
}

func closeWrite(connection net.Conn) error {
	if half, ok := connection.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return connection.Close()
}

// acceptTunnel answers a CONNECT, and takes the client's connection from the server.
func acceptTunnel(w http.ResponseWriter) (net.Conn, error) {
	client, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	if _, err := io.WriteString(client, "HTTP/1.1 200 Connection established\r\n\r\n"); err != nil {
		_ = client.Close()
		return nil, err
	}
	return withUnread(client, buffered.Reader), nil
}

func (p *httpsProxy) dialTunnel(ctx context.Context, target *url.URL) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialer.Timeout)
	defer cancel()
	via, err := p.transport.egress(target)
	switch {
	case err != nil:
		return nil, err
	case via == nil:
		return dialer.DialContext(ctx, "tcp", target.Host)
	case strings.HasPrefix(via.Scheme, "socks5"):
		through, err := socks.FromURL(via, dialer)
		if err != nil {
			return nil, err
		}
		return through.(socks.ContextDialer).DialContext(ctx, "tcp", target.Host)
	}

	dial := dialer.DialContext
	if via.Scheme == "https" {
		dial = (&tls.Dialer{NetDialer: dialer}).DialContext
	}
	connection, err := dial(ctx, "tcp", net.JoinHostPort(via.Hostname(), portOf(via)))
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = connection.Close() })()
	tunnel, err := requestTunnel(connection, via.User, target.Host)
	if err != nil {
		_ = connection.Close()
	}
	return tunnel, err
}

// requestTunnel sends a CONNECT to the egress proxy.
func requestTunnel(connection net.Conn, user *url.Userinfo, address string) (net.Conn, error) {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address, Header: http.Header{}}
	if user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(connection); err != nil {
		return nil, err
	}
	buffered := bufio.NewReader(connection)
	answer, err := http.ReadResponse(buffered, request) //nolint:bodyclose // Closing it would read the tunnel to its end.
	if err != nil {
		return nil, err
	}
	if answer.StatusCode != http.StatusOK {
		return nil, problem{http.StatusBadGateway, codeUpstreamFailed, fmt.Sprintf(
			"the proxy in the sidecar's HTTPS_PROXY answered %d: list hosts that it does not serve in the sidecar's NO_PROXY", answer.StatusCode)}
	}
	return withUnread(connection, buffered), nil
}

// withUnread puts back the bytes that were read together with a CONNECT or its answer. Usually there are none, and the
// connection itself is returned, between two of which the kernel can copy.
func withUnread(connection net.Conn, buffered *bufio.Reader) net.Conn {
	if buffered.Buffered() == 0 {
		return connection
	}
	return &unreadConn{connection, io.MultiReader(io.LimitReader(buffered, int64(buffered.Buffered())), connection)}
}

type unreadConn struct {
	net.Conn
	reader io.Reader
}

func (c *unreadConn) Read(buffer []byte) (int, error) { return c.reader.Read(buffer) }
func (c *unreadConn) CloseWrite() error               { return closeWrite(c.Conn) }
