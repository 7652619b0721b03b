package proxy

import (
	"io"
	"net/http"

	"github.com/authsession/authsession/pkg/workload"
)

// newProbes serves the kubelet. It has a listener of its own, because the kubelet cannot reach loopback and
// the listener that adds the token should be reachable from nowhere else.
func newProbes(source *workload.Source, stopping <-chan struct{}) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "ok\n")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		select {
		case <-stopping:
			http.Error(w, "shutting down", http.StatusServiceUnavailable)
			return
		default:
		}
		if _, err := source.Current(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	})
	return mux
}
