// Package operator runs the controller as a process: leader election, probes, metrics and shutdown.
package operator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-logr/logr"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/metrics/filters"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers"
	"github.com/authsession/authsession/internal/refresh"
)

// These let a standby take over within 17 s of a kill, and 3 s of a release.
const (
	leaseDuration = 12 * time.Second
	renewDeadline = 9 * time.Second
	retryPeriod   = time.Second
)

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
	// The probes are not the manager's, whose server stops with a lost lease. A process that still holds
	// a token must not be killed for that.
	probes, err := serveProbes(ctx, options.ProbeAddress)
	if err != nil {
		return err
	}
	defer probes.close()
	mgr, err := newManager(config, options)
	if err != nil {
		return fmt.Errorf("connecting to the API server: %w", err)
	}
	reconciler, err := controllers.Setup(mgr, options.Options)
	if err != nil {
		return err
	}
	if err := mgr.Add(probes); err != nil {
		return err
	}

	// The manager outlives ctx: stopping it releases the lease, which must wait for the commits.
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
	}
	options.Logger.Info("Stopping: no new exchange starts, and those under way are committed first")
	reconciler.Drain(managed)
	stopManager()
	if !probes.synced.Load() && ctx.Err() != nil {
		// A manager whose caches never filled does not return, and has nothing to release.
		return nil
	}
	return <-stopped
}

func newManager(config *rest.Config, options Options) (manager.Manager, error) {
	scheme := runtime.NewScheme()
	if err := errors.Join(corev1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	config = rest.CopyConfig(config)
	// The API server's own fairness paces us. A limit here would make a commit queue behind claims.
	config.QPS = -1
	return manager.New(config, manager.Options{
		Scheme: scheme, Logger: options.Logger, Cache: options.CacheOptions(),
		Metrics: metricsserver.Options{
			BindAddress: options.MetricsAddress, SecureServing: true, CertDir: options.MetricsCertDir,
			FilterProvider: filters.WithAuthenticationAndAuthorization,
		},
		LeaderElection: options.LeaderElect, LeaderElectionNamespace: options.LeaderElectionNamespace,
		LeaderElectionID: LeaseName(options.Namespaces), LeaderElectionReleaseOnCancel: true,
		LeaseDuration: new(leaseDuration), RenewDeadline: new(renewDeadline), RetryPeriod: new(retryPeriod),
	})
}

// LeaseName gives installs that watch different namespaces a lease each.
func LeaseName(namespaces []string) string {
	if len(namespaces) == 0 {
		return "authsession-operator"
	}
	return "authsession-operator-" + string(refresh.FingerprintOf(slices.Sorted(slices.Values(namespaces))...))[:8]
}
