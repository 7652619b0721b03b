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
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client/apiutil"

	"github.com/authsession/authsession/api/v1alpha1"
)

// Discovery is repeated at these intervals while the API server is down, or its CRDs are too old.
const (
	firstDiscoveryRetry   = 250 * time.Millisecond
	longestDiscoveryRetry = 4 * time.Second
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

// awaitCluster waits until the API server answers and serves the CRDs of this release. It returns a mapper that knows the
// operator's kinds already, so that setting up needs no more requests.
//
// It runs before leader election. So if only the image was upgraded, the new pod takes no lease and does not become ready,
// and the old pods carry on. It waits because exiting would leave the pod in a back-off of up to five minutes.
func awaitCluster(ctx context.Context, config *rest.Config, log logr.Logger) (meta.RESTMapper, error) {
	httpClient, err := rest.HTTPClientFor(config)
	if err != nil {
		return nil, err
	}
	mapper, err := apiutil.NewDynamicRESTMapper(config, httpClient)
	if err != nil {
		return nil, err
	}
	server, err := discovery.NewDiscoveryClientForConfigAndClient(config, httpClient)
	if err != nil {
		return nil, err
	}
	shipped, err := shippedSchemas()
	if err != nil {
		return nil, err
	}
	var reported string
	for delay := firstDiscoveryRetry; ; delay = min(2*delay, longestDiscoveryRetry) {
		err := checkCRDs(ctx, server.RESTClient(), shipped)
		if err == nil {
			err = discover(ctx, mapper)
		}
		_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
		problem := "The API server cannot be reached; waiting for it"
		switch {
		case err == nil:
			return mapper, nil
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case untrusted || apierrors.IsUnauthorized(err):
			return nil, fmt.Errorf("connecting to the API server: %w; check the kubeconfig or the pod's service account", err)
		case errors.Is(err, errOutdatedCRDs) || meta.IsNoMatchError(err):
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
			return nil, ctx.Err()
		case <-time.After(delay):
		}
	}
}

// discover returns when ctx ends, although the mapper's own requests cannot be cancelled.
func discover(ctx context.Context, mapper meta.RESTMapper) error {
	result := make(chan error, 1)
	go func() {
		var err error
		for _, kind := range []schema.GroupVersionKind{
			corev1.SchemeGroupVersion.WithKind("Secret"),
			v1alpha1.GroupVersion.WithKind(v1alpha1.Kind),
		} {
			if err == nil {
				_, err = mapper.RESTMapping(kind.GroupKind(), kind.Version)
			}
		}
		result <- err
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case err := <-result:
		return err
	}
}
