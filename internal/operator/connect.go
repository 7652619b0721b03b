package operator

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/go-logr/logr"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/rest"
)

// The check of the CRDs is repeated at these intervals while the API server is down, or its CRDs are too old.
const (
	firstCheckRetry   = 250 * time.Millisecond
	longestCheckRetry = 4 * time.Second
)

// workConfig returns the config for all requests but those of leader election.
func workConfig(config *rest.Config) *rest.Config {
	config = rest.CopyConfig(config)
	// The API server does the rate limiting. With a limit here, the commit of a new token would wait behind other requests.
	config.QPS = -1
	// Users set HTTPS_PROXY so that providers can be reached. Such a proxy is outside the cluster, and cannot reach the API
	// server's address inside it. So requests to that address bypass it.
	server, err := url.Parse(config.Host)
	isInClusterAddress := err == nil && server.Hostname() != "" && server.Hostname() == os.Getenv("KUBERNETES_SERVICE_HOST")
	if isInClusterAddress && config.Proxy == nil {
		config.Proxy = func(*http.Request) (*url.URL, error) { return nil, nil }
	}
	return config
}

// leaseConfig returns a config with a connection of its own, so that renewals do not wait behind a backlog's
// requests and watch events. client-go shares a connection between configs unless their dialers differ.
func leaseConfig(config *rest.Config) *rest.Config {
	config = rest.CopyConfig(config)
	if config.Dial == nil {
		config.Dial = (&net.Dialer{Timeout: 30 * time.Second, KeepAlive: 30 * time.Second}).DialContext
	}
	return config
}

// awaitCluster waits until the API server answers and serves the CRDs of this release.
//
// It runs before leader election. So if only the image was upgraded, the new pod takes no lease and does not become ready,
// and the old pods carry on. It waits because exiting would leave the pod in a back-off of up to five minutes.
func awaitCluster(ctx context.Context, config *rest.Config, log logr.Logger) error {
	server, err := discovery.NewDiscoveryClientForConfig(config)
	if err != nil {
		return err
	}
	shipped, err := shippedSchemas()
	if err != nil {
		return err
	}
	var reported string
	for delay := firstCheckRetry; ; delay = min(2*delay, longestCheckRetry) {
		err := checkCRDs(ctx, server.RESTClient(), shipped)
		_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
		problem := "The API server cannot be reached; waiting for it"
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case untrusted || apierrors.IsUnauthorized(err):
			return fmt.Errorf("connecting to the API server: %w; check the kubeconfig or the pod's service account", err)
		case errors.Is(err, errOutdatedCRDs):
			problem = "The CRDs are missing or older than this operator, so it does nothing and is not ready. " +
				"Apply this release's CRDs and admission policies, and it starts by itself"
		case apierrors.IsForbidden(err):
			problem = "The operator may not read the API's schemas; waiting until its account has the rights of the ClusterRole system:discovery"
		}
		if problem != reported {
			log.Error(err, problem, "server", config.Host)
			reported = problem
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(delay):
		}
	}
}
