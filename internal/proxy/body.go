package proxy

import (
	"bytes"
	"errors"
	"io"
	"net/http"
)

// bufferBody makes a body of up to limit bytes replayable. A longer one is left to stream, whole.
func bufferBody(r *http.Request, limit int64) error {
	if r.ContentLength == 0 || r.ContentLength > limit {
		return nil
	}
	head, err := io.ReadAll(io.LimitReader(r.Body, limit))
	if err != nil {
		return err
	}
	var beyond [1]byte
	n, err := io.ReadFull(r.Body, beyond[:])
	if n > 0 {
		r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(head), bytes.NewReader(beyond[:]), r.Body))
		return nil
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	r.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(head)), nil }
	r.Body, err = r.GetBody()
	return err
}

// streamBothWays lets the reply start while the request's body is still arriving.
func streamBothWays(w http.ResponseWriter) {
	// This fails only for a writer that is not the server's, and then the exchange is merely half duplex.
	_ = http.NewResponseController(w).EnableFullDuplex()
	// The reply may end before the body does, which leaves the connection unfit for another request.
	w.Header().Set("Connection", "close")
}
