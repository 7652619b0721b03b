// Package secretwatch follows a token Secret through the Kubernetes API. Unlike a mounted folder, it sees a
// new token at once and can report a rejected one. It needs list, watch and patch on that one Secret.
package secretwatch

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/fields"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/apimachinery/pkg/watch"
	corev1client "k8s.io/client-go/kubernetes/typed/core/v1"
	"k8s.io/client-go/tools/cache"
	"k8s.io/klog/v2"

	"github.com/authsession/authsession/pkg/workload"
)

const startTimeout = 30 * time.Second

// reconnectBackoff replaces client-go's, which grows to a minute: longer than some tokens live.
var reconnectBackoff = wait.Backoff{Duration: 250 * time.Millisecond, Factor: 2, Jitter: 1, Steps: 5, Cap: 4 * time.Second}

// Watch returns a Source over the named token Secret, and follows it until ctx ends. The Secret need not
// exist yet. Pass clientset.CoreV1() as the client.
//
// Watch returns once the watch is open, and fails if the API server refuses it or cannot be reached. Later
// failures are retried, and logged to the logger of ctx as client-go does.
func Watch(ctx context.Context, client corev1client.SecretsGetter, namespace, name string) (*workload.Source, error) {
	if problems := validation.IsDNS1123Label(namespace); len(problems) > 0 {
		return nil, fmt.Errorf("%q is not the name of a namespace: %s", namespace, strings.Join(problems, "; "))
	}
	if problems := validation.IsDNS1123Subdomain(name); len(problems) > 0 {
		return nil, fmt.Errorf("%q is not the name of a Secret: %s", name, strings.Join(problems, "; "))
	}

	logger := klog.FromContext(ctx)
	secret := &tokenSecret{client: client.Secrets(namespace), namespace: namespace, name: name, logger: logger}
	feed := workload.NewFeed(secret.report)
	lister := &listWatcher{secret: secret, feed: feed, started: make(chan error, 1)}
	reflector := cache.NewReflectorWithOptions(
		cache.ToListWatcherWithWatchListSemantics(&cache.ListWatch{
			ListWithContextFunc:  lister.list,
			WatchFuncWithContext: lister.watch,
		}, lister),
		&corev1.Secret{},
		&feedStore{name: name, feed: feed},
		cache.ReflectorOptions{Name: secret.String(), Logger: &logger, Backoff: &reconnectBackoff},
	)

	ctx, stop := context.WithCancel(ctx)
	go func() {
		defer stop()
		reflector.RunWithContext(ctx)
		feed.Fail(errors.New("the context given to secretwatch.Watch has ended"))
	}()
	if err := lister.awaitStart(ctx); err != nil {
		stop()
		return nil, err
	}
	return feed.Source(), nil
}

// tokenSecret is the one Secret, and the way to reach it.
type tokenSecret struct {
	client          corev1client.SecretInterface
	namespace, name string
	logger          klog.Logger
}

func (s *tokenSecret) String() string { return "Secret " + s.namespace + "/" + s.name }

// explain adds the cure to a failed API call.
func (s *tokenSecret) explain(verb string, err error) error {
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		// The URL adds nothing, and its query is not for logs.
		err = urlErr.Err
	}
	cure := "check the address of the API server and the credentials for it"
	switch {
	case apierrors.IsForbidden(err):
		cure = fmt.Sprintf("bind a Role with list, watch and patch on secrets, and resourceNames [%s]", s.name)
	case apierrors.IsNotFound(err):
		cure = "check the name, and that the AuthSession still exists"
	}
	return fmt.Errorf("cannot %s %s: %w; %s", verb, s, err, cure)
}

// withoutLogging keeps the token out of the log: at high verbosity client-go logs the bodies of replies.
func withoutLogging(ctx context.Context) context.Context { return klog.NewContext(ctx, klog.Logger{}) }

// listWatcher makes the reflector's calls, and passes on their failures, which the reflector only logs.
type listWatcher struct {
	secret *tokenSecret
	feed   *workload.Feed
	// started gets the first failure, or nil when the first watch is open.
	started chan error
}

// IsWatchListSemanticsUnSupported turns off streaming lists. They gain nothing for one object, and would
// open the watch before the Secret has been seen.
func (*listWatcher) IsWatchListSemanticsUnSupported() bool { return true }

func (l *listWatcher) list(ctx context.Context, _ metav1.ListOptions) (runtime.Object, error) {
	// The reflector's own options accept a cached list, which could hold a token that is already dead.
	list, err := l.secret.client.List(withoutLogging(ctx), metav1.ListOptions{FieldSelector: l.selector()})
	if err != nil {
		return nil, l.fail("list", err)
	}
	return list, nil
}

func (l *listWatcher) watch(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	options.FieldSelector = l.selector()
	watcher, err := l.secret.client.Watch(withoutLogging(ctx), options)
	if err != nil {
		return nil, l.fail("watch", err)
	}
	l.feed.Fail(nil)
	l.signalStart(nil)
	return watcher, nil
}

// selector is what lets a Role with resourceNames allow a list and a watch.
func (l *listWatcher) selector() string {
	return fields.OneTermEqualSelector(metav1.ObjectNameField, l.secret.name).String()
}

func (l *listWatcher) fail(verb string, err error) error {
	err = l.secret.explain(verb, err)
	l.feed.Fail(err)
	l.signalStart(err)
	return err
}

func (l *listWatcher) signalStart(err error) {
	select {
	case l.started <- err:
	default:
	}
}

func (l *listWatcher) awaitStart(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	select {
	case err := <-l.started:
		return err
	case <-ctx.Done():
		return l.secret.explain("watch", ctx.Err())
	}
}
