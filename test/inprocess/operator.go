// Package inprocess runs the operator inside a test, on a fake clock, and lets the test see when its controllers are idle.
package inprocess

import (
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap/zapcore"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"github.com/authsession/authsession/controllers"
	"github.com/authsession/authsession/internal/operator"
	"github.com/authsession/authsession/internal/provider"
)

// Options returns those of an operator that runs on the clock, may call providers on loopback, and logs at every level.
func Options(clock *Clock, log io.Writer, namespaces ...string) operator.Options {
	return operator.Options{
		Options: controllers.Options{
			Namespaces: namespaces, Concurrency: 4, ProviderConcurrency: 4, Guard: provider.Guard{AllowLoopback: true},
			Clock: clock.FakeClock, NewQueue: clock.newQueue,
		},
		MetricsAddress: "0", ProbeAddress: "0",
		Logger: operator.NewLogger(zap.Options{DestWriter: log, Level: zapcore.Level(-127)}),
	}
}

// Start runs an operator until stop is called, which fails the Ginkgo spec unless the operator then ends without an error.
func Start(config *rest.Config, options operator.Options) (metrics *prometheus.Registry, stop func()) {
	metrics = prometheus.NewRegistry()
	options.Registry = metrics
	running, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- operator.Run(running, config, options) }()
	return metrics, sync.OnceFunc(func() {
		cancel()
		gomega.Eventually(done).Should(gomega.Receive(gomega.Succeed()))
	})
}

// Interceptor handles a request to the API server. It may pass the request on to next.
type Interceptor func(r *http.Request, next http.RoundTripper) (*http.Response, error)

// Intercepted returns a copy of the config whose requests go through intercept.
func Intercepted(config *rest.Config, intercept Interceptor) *rest.Config {
	config = rest.CopyConfig(config)
	config.Wrap(func(next http.RoundTripper) http.RoundTripper { return interceptedTransport{intercept, next} })
	return config
}

type interceptedTransport struct {
	intercept Interceptor
	next      http.RoundTripper
}

func (t interceptedTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	return t.intercept(r, t.next)
}
