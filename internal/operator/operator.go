// Package operator runs the controllers as a process: leader election, probes, metrics and shutdown.
package operator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/authsession/authsession/controllers"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// These let a standby take over within 17 s of a kill, and 3 s of a release.
const (
	leaseDuration = 12 * time.Second
	renewDeadline = 9 * time.Second
	retryPeriod   = time.Second
)

// leaseAfterStop is how long a stopping process keeps its lease while it waits for commits.
const leaseAfterStop = refresh.ExchangeLimit + 20*time.Second

// Options configures the process.
type Options struct {
	controllers.Options
	LeaderElect             bool
	LeaderElectionNamespace string
	// MetricsAddress and ProbeAddress are "0" for none.
	MetricsAddress, ProbeAddress string
	MetricsCertDir               string
	Logger                       logr.Logger
}

// Run runs the operator until ctx ends or the lease is lost, and then until no token is left uncommitted.
func Run(ctx context.Context, config *rest.Config, options Options) error {
	// The manager's own probe and metrics servers stop when the lease is lost. A process that still holds an
	// uncommitted token must keep passing its liveness probe, and keep reporting that token, so it runs its own.
	probes, err := serveProbes(ctx, options.ProbeAddress)
	if err != nil {
		return err
	}
	defer probes.close()
	mgr, err := newManager(ctx, withholdWarnings(workConfig(config), options.Logger), options)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	drain, err := controllers.Setup(mgr, options.Options)
	if err != nil {
		return err
	}
	if err := mgr.Add(probes); err != nil {
		return err
	}
	metrics, err := newMetricsServer(mgr.GetConfig(), mgr.GetHTTPClient(), options)
	if err != nil {
		return err
	}
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	metricsFailed := make(chan error, 1)
	if metrics != nil {
		go func() { metricsFailed <- metrics.Start(serving) }()
	}

	// A signal does not stop the manager at once. That would release the lease, and the next leader would find claims whose
	// new tokens this process has yet to commit.
	managed, stopManager := context.WithCancel(context.WithoutCancel(ctx))
	defer stopManager()
	stopped := make(chan error, 1)
	go func() {
		stopped <- mgr.Start(managed)
		stopManager()
	}()
	select {
	case <-ctx.Done():
	case <-managed.Done():
	case err = <-metricsFailed:
		err = fmt.Errorf("%w; choose another --metrics-bind-address, or 0 for none", err)
	}
	options.Logger.Info("Stopping: no new exchange starts, and those under way are committed first")
	// If a commit is stuck, release the lease all the same, so that the next leader can serve the other sessions.
	// It will see the stuck session's claim, and so will not send that session's refresh token at once.
	releaseLease := time.AfterFunc(leaseAfterStop, stopManager)
	defer releaseLease.Stop()
	drain(managed)
	stopManager()
	stoppedByUs := ctx.Err() != nil || err != nil
	if stoppedByUs && !probes.synced.Load() {
		// A manager that is stopped before its caches have filled never returns. It holds no lease, so do not wait for it.
		return err
	}
	return errors.Join(err, <-stopped)
}

func newManager(ctx context.Context, config *rest.Config, options Options) (manager.Manager, error) {
	scheme, err := newScheme()
	if err != nil {
		return nil, err
	}
	if err := awaitCluster(ctx, config, options.Logger); err != nil {
		return nil, err
	}
	return manager.New(config, manager.Options{
		Scheme:         scheme,
		Logger:         options.Logger,
		Cache:          options.CacheOptions(),
		NewCache:       options.NewCache,
		MapperProvider: func(*rest.Config, *http.Client) (meta.RESTMapper, error) { return newRESTMapper(), nil },
		// Run serves the metrics itself.
		Metrics: metricsserver.Options{BindAddress: "0"},

		LeaderElection:                options.LeaderElect,
		LeaderElectionNamespace:       options.LeaderElectionNamespace,
		LeaderElectionConfig:          leaseConfig(config),
		LeaderElectionID:              LeaseName(options.Namespaces),
		LeaderElectionReleaseOnCancel: true,
		LeaseDuration:                 new(leaseDuration),
		RenewDeadline:                 new(renewDeadline),
		RetryPeriod:                   new(retryPeriod),
	})
}

// LeaseName returns the name of the lease. Installs that watch different namespaces have a lease each.
func LeaseName(namespaces []string) string {
	if len(namespaces) == 0 {
		return "authsession-operator"
	}
	return "authsession-operator-" + string(token.FingerprintOf(slices.Sorted(slices.Values(namespaces))...))[:8]
}
