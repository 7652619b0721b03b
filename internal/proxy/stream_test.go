package proxy

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"testing"

	"github.com/coder/websocket"
	. "github.com/onsi/gomega"
)

func echoWebSocket(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer func() { _ = conn.CloseNow() }()
	for {
		kind, message, err := conn.Read(r.Context())
		if err != nil || conn.Write(r.Context(), kind, message) != nil {
			return
		}
	}
}

func dialWebSocket(ctx context.Context, g *WithT, url string) *websocket.Conn {
	conn, _, err := websocket.Dial(ctx, url, nil) //nolint:bodyclose // The connection owns the body.
	g.Expect(err).NotTo(HaveOccurred())
	return conn
}

func expectEcho(ctx context.Context, g *WithT, conn *websocket.Conn) {
	g.Expect(conn.Write(ctx, websocket.MessageText, []byte("ping"))).To(Succeed())
	_, message, err := conn.Read(ctx)
	g.Expect(string(message), err).To(Equal("ping"))
}

func TestWebSocketPassesThroughAfterARefusedHandshake(t *testing.T) {
	r := newRig(t, refusingFirstToken(echoWebSocket))
	conn := dialWebSocket(r.ctx, r.WithT, r.url)
	expectEcho(r.ctx, r.WithT, conn)
	r.Expect(conn.Close(websocket.StatusNormalClosure, "")).To(Succeed())
	r.Expect(r.reports.Load()).To(BeEquivalentTo(1))
}

func TestEventArrivesWhileItsStreamIsOpen(t *testing.T) {
	r := newRig(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: first\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	req, err := http.NewRequestWithContext(r.ctx, http.MethodGet, r.url, nil)
	r.Expect(err).NotTo(HaveOccurred())
	resp, err := http.DefaultClient.Do(req)
	r.Expect(err).NotTo(HaveOccurred())
	defer func() { _ = resp.Body.Close() }()
	r.Expect(bufio.NewReader(resp.Body).ReadString('\n')).To(Equal("data: first\n"))
}

func TestRequestAndReplyStreamAtTheSameTime(t *testing.T) {
	r := newRig(t, func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		_ = control.Flush()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); {
			_, _ = io.WriteString(w, lines.Text()+"\n")
			_ = control.Flush()
		}
	})
	body, upload := io.Pipe()
	context.AfterFunc(r.ctx, func() { _ = upload.Close() })
	req, err := http.NewRequestWithContext(r.ctx, http.MethodPost, r.url, body)
	r.Expect(err).NotTo(HaveOccurred())
	resp, err := http.DefaultClient.Do(req)
	r.Expect(err).NotTo(HaveOccurred())
	defer func() { _ = resp.Body.Close() }()

	download := bufio.NewReader(resp.Body)
	for _, line := range []string{"one\n", "two\n"} {
		r.Expect(io.WriteString(upload, line)).To(Equal(len(line)))
		r.Expect(download.ReadString('\n')).To(Equal(line))
	}
	r.Expect(upload.Close()).To(Succeed())
	r.Expect(io.ReadAll(download)).To(BeEmpty())
}
