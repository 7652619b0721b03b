// Package sharedtoken holds the SharedToken controller, which keeps a session's access token in a Secret of another namespace.
//
// That Secret follows the session's state, as the session's own token Secret does, and neither depends on the other.
// The controller calls no provider, and shares no queue or worker with the AuthSession controller. All that it ever writes on
// the session's side is a workload's report of a rejected token.
package sharedtoken

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/util/workqueue"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/builder"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/handler"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/predicate"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/fairqueue"
	"github.com/authsession/authsession/internal/kube/secrets"
)

// +kubebuilder:rbac:groups=authsession.io,resources=sharedtokens,verbs=list;watch
// +kubebuilder:rbac:groups=authsession.io,resources=sharedtokens/status,verbs=update

const (
	// concurrency leaves the API server room for refreshes while hundreds of Secrets are written.
	concurrency = 4
	// A reconcile that takes longer than slowReconcile hands its place to one of the spare workers. See fairqueue.
	slowReconcile = 250 * time.Millisecond
	// Each namespace whose writes hang holds one. If more hang at once, other namespaces wait too. Each idle one costs about 8 KiB.
	spareWorkers = 64

	firstRetry   = 100 * time.Millisecond
	longestRetry = 30 * time.Second
)

// These index SharedTokens by the namespace/name of their session, and by the name of their Secret.
const (
	bySession = "spec.from"
	bySecret  = "spec.secretName"
)

// Options configures the controller.
type Options struct {
	// Namespaces are those that the manager's cache watches. If it is empty, all are.
	Namespaces []string
	// ReportURL is described at controllers.Options.
	ReportURL string
	Clock     clock.Clock
	Registry  prometheus.Registerer
	// NewQueue is passed on to fairqueue.Options.
	NewQueue func() fairqueue.PriorityQueue
}

// Setup adds the controller to a manager whose cache holds the operator's own Secrets.
func Setup(mgr manager.Manager, options Options) error {
	live, err := client.New(mgr.GetConfig(), client.Options{
		HTTPClient: mgr.GetHTTPClient(),
		Scheme:     mgr.GetScheme(),
		Mapper:     mgr.GetRESTMapper(),
	})
	if err != nil {
		return err
	}
	r := &reconciler{
		namespaces: options.Namespaces,
		cache:      mgr.GetCache(),
		live:       live,
		secrets:    &secrets.Client{Own: mgr.GetCache(), Live: live, ReportURL: options.ReportURL},
		recorder:   mgr.GetEventRecorder("authsession-operator"),
		clock:      options.Clock,
		backoff:    workqueue.NewTypedItemExponentialFailureRateLimiter[client.ObjectKey](firstRetry, longestRetry),
		ready: prometheus.NewGaugeVec(prometheus.GaugeOpts{
			Name: "authsession_shared_token_ready",
			Help: "1 while a SharedToken's Secret holds an unexpired access token.",
		}, []string{"namespace", "name"}),
	}
	if err := errors.Join(addIndexes(mgr.GetFieldIndexer()), addMetric(mgr, options.Registry, r.ready)); err != nil {
		return err
	}
	return builder.ControllerManagedBy(mgr).
		WithOptions(fairqueue.ControllerOptions(mgr.GetLogger().WithName("sharing"), fairqueue.Options{
			Concurrency:  concurrency,
			SlowAfter:    slowReconcile,
			SpareWorkers: spareWorkers,
			// SharedTokens of one namespace may name the same Secret. One at a time, each sees what the other has done.
			PerGroup: 1,
			NewQueue: options.NewQueue,
		})).
		For(&v1alpha1.SharedToken{}).
		Watches(&v1alpha1.SharedToken{}, handler.EnqueueRequestsFromMapFunc(r.requestsForFreedName), builder.WithPredicates(onlyDeletions)).
		Watches(&v1alpha1.AuthSession{}, handler.EnqueueRequestsFromMapFunc(r.requestsForSession)).
		Watches(&corev1.Secret{}, handler.EnqueueRequestsFromMapFunc(r.requestsForSecret), builder.WithPredicates(r.notOwnWrite())).
		Complete(r)
}

func addIndexes(indexer client.FieldIndexer) error {
	return errors.Join(
		indexer.IndexField(context.Background(), &v1alpha1.SharedToken{}, bySession, func(object client.Object) []string {
			return []string{sessionOf(object.(*v1alpha1.SharedToken)).String()}
		}),
		indexer.IndexField(context.Background(), &v1alpha1.SharedToken{}, bySecret, func(object client.Object) []string {
			return []string{string(object.(*v1alpha1.SharedToken).Spec.SecretName)}
		}),
	)
}

// addMetric registers the gauge, and clears it when this process stops leading. The process may live on to commit a token,
// and would otherwise keep reporting old values beside those of the new leader.
func addMetric(mgr manager.Manager, registry prometheus.Registerer, ready *prometheus.GaugeVec) error {
	return errors.Join(registry.Register(ready), mgr.Add(manager.RunnableFunc(func(ctx context.Context) error {
		<-ctx.Done()
		ready.Reset()
		return nil
	})))
}

func sessionOf(shared *v1alpha1.SharedToken) client.ObjectKey {
	return client.ObjectKey{Namespace: string(shared.Spec.From.Namespace), Name: string(shared.Spec.From.Name)}
}

var onlyDeletions = predicate.Funcs{
	CreateFunc: func(event.CreateEvent) bool { return false },
	UpdateFunc: func(event.UpdateEvent) bool { return false },
}

// notOwnWrite drops the events that only bring back this controller's writes. It also drops the first list of Secrets, since
// every SharedToken is reconciled at the start anyway.
func (r *reconciler) notOwnWrite() predicate.Predicate {
	return predicate.Funcs{
		CreateFunc: func(e event.CreateEvent) bool {
			return !e.IsInInitialList && !r.secrets.Echoes(e.Object.(*corev1.Secret))
		},
		UpdateFunc: func(e event.UpdateEvent) bool { return !r.secrets.Echoes(e.ObjectNew.(*corev1.Secret)) },
	}
}

// requestsForFreedName returns the SharedTokens that name the Secret of a deleted one.
func (r *reconciler) requestsForFreedName(ctx context.Context, deleted client.Object) []reconcile.Request {
	name := string(deleted.(*v1alpha1.SharedToken).Spec.SecretName)
	return r.requests(ctx, client.InNamespace(deleted.GetNamespace()), client.MatchingFields{bySecret: name})
}

// requestsForSession is called with a session both before and after an update, so it also sees consent being withdrawn.
func (r *reconciler) requestsForSession(ctx context.Context, session client.Object) []reconcile.Request {
	if session.(*v1alpha1.AuthSession).Spec.ShareWith == nil {
		return nil
	}
	return r.requests(ctx, client.MatchingFields{bySession: client.ObjectKeyFromObject(session).String()})
}

// requestsForSecret returns the SharedTokens that follow a state Secret, or that name any other Secret.
func (r *reconciler) requestsForSecret(ctx context.Context, secret client.Object) []reconcile.Request {
	if name, isState := strings.CutSuffix(secret.GetName(), v1alpha1.StateSecretName("")); isState {
		session := client.ObjectKey{Namespace: secret.GetNamespace(), Name: name}
		return r.requests(ctx, client.MatchingFields{bySession: session.String()})
	}
	return r.requests(ctx, client.InNamespace(secret.GetNamespace()), client.MatchingFields{bySecret: secret.GetName()})
}

func (r *reconciler) requests(ctx context.Context, options ...client.ListOption) (requests []reconcile.Request) {
	var list v1alpha1.SharedTokenList
	// This misses the SharedTokens of a namespace that the operator may not read just now. See resyncPeriod.
	_ = r.cache.List(ctx, &list, append(options, client.UnsafeDisableDeepCopy)...)
	for i := range list.Items {
		requests = append(requests, reconcile.Request{NamespacedName: client.ObjectKeyFromObject(&list.Items[i])})
	}
	return requests
}
