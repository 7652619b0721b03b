package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utilnet "k8s.io/apimachinery/pkg/util/net"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

const (
	providerLatency = 100 * time.Millisecond
	// lead is how long before its expiry a token is refreshed, by default.
	lead = 5*time.Minute + 30*time.Second
)

// operator runs with its default flags, but for those that keep it on loopback.
type operator struct {
	*stack.Operator
	// metrics reaches its metrics endpoint.
	metrics *rest.Config
}

func (b *bench) startOperator(args ...string) operator {
	return b.startBuild(*operatorProgram, args...)
}

// startBuild starts the program, or today's operator if that is empty, and waits until its caches are full.
func (b *bench) startBuild(program string, args ...string) operator {
	return b.startWith(stack.OperatorOptions{Program: program, Args: args})
}

func (b *bench) startWith(options stack.OperatorOptions) operator {
	check(client.IgnoreAlreadyExists(b.cluster.Create(b.ctx, &rbacv1.ClusterRoleBinding{
		ObjectMeta: metav1.ObjectMeta{Name: "scraper"},
		RoleRef:    rbacv1.RoleRef{Kind: "ClusterRole", Name: "authsession-metrics-reader"},
		Subjects:   []rbacv1.Subject{{Kind: rbacv1.ServiceAccountKind, Namespace: stack.OperatorNamespace, Name: stack.OperatorAccount}},
	})))
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	address := stack.FreeAddress()
	options.Args = append(options.Args, "--metrics-bind-address", address)
	o := operator{Operator: must(b.cluster.StartOperator(ctx, options))}
	b.cleanups = append(b.cleanups, o.Kill)
	// Its certificate is self-signed.
	o.metrics = &rest.Config{
		Host: "https://" + address, BearerToken: must(b.cluster.OperatorConfig(b.ctx)).BearerToken, TLSClientConfig: rest.TLSClientConfig{Insecure: true},
	}
	return o
}

// sessionController picks the samples of the controller that reconciles AuthSessions.
var sessionController = []string{`controller="authsession"`}

// awaitFirstPasses waits until the operator has made as many passes as there are sessions. A scrape costs more
// the more sessions there are, so a big fleet is asked less often.
func (f *fleet) awaitFirstPasses(o operator) {
	count := len(f.sessions)
	// Any answer shows that the server is up, and this path costs no scrape.
	f.await("the metrics server", 100*time.Millisecond, func() bool {
		checkRunning(o.Process)
		return !utilnet.IsConnectionRefused(kubernetes.NewForConfigOrDie(o.metrics).RESTClient().Get().AbsPath("/").Do(f.ctx).Error())
	})
	f.await("a pass over each session", time.Second+time.Duration(count)*100*time.Microsecond, func() bool {
		checkRunning(o.Process)
		scrape := f.scrape(o.metrics)
		return sumIn(scrape, "controller_runtime_reconcile_total", sessionController) >= float64(count) &&
			sumIn(scrape, "workqueue_depth", sessionController) <= workers
	})
}

func (b *bench) newProvider(lifetime time.Duration) *fake.Provider {
	provider := fake.New(fake.Options{Lifetime: lifetime, TokenSize: tokenSize})
	provider.Always(fake.Delay(providerLatency))
	b.cleanups = append(b.cleanups, provider.Close)
	return provider
}

// fleet is many sessions of one provider.
type fleet struct {
	*bench
	provider *fake.Provider
	sessions []stack.Session
	// logins holds each session's first refresh token.
	logins []string
	// firstDue and interval are the schedule of a fleet that seedFleet made.
	firstDue time.Time
	interval time.Duration
}

// newFleet applies sessions that each import a refresh token.
func (b *bench) newFleet(prefix string, count int, provider *fake.Provider) *fleet {
	f := &fleet{bench: b, provider: provider, sessions: make([]stack.Session, count), logins: make([]string, count)}
	b.parallel(count, func(i int) (err error) {
		f.logins[i] = provider.Login().Refresh
		f.sessions[i], err = b.cluster.Apply(b.ctx, stack.NewSession(namespace, fmt.Sprint(prefix, i), provider.OAuth2()), f.logins[i])
		return err
	})
	return f
}

// awaitAll waits until every session of the cluster is as wanted. It follows a watch: polling lists of
// this size would take CPU time from what is being measured.
func (b *bench) awaitAll(count int, wanted func(*v1alpha1.AuthSession) bool) {
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	good := map[string]bool{}
	for len(good) < count {
		watcher := must(b.cluster.Watch(ctx, &v1alpha1.AuthSessionList{}))
		for event := range watcher.ResultChan() {
			if session, ok := event.Object.(*v1alpha1.AuthSession); ok && wanted(session) {
				good[session.Name] = true
			}
			if len(good) == count {
				watcher.Stop()
			}
		}
	}
}

func isActive(session *v1alpha1.AuthSession) bool {
	return session.Status.Phase == v1alpha1.PhaseActive
}

// reschedule moves each session's next refresh, as if its token had been issued earlier. It does so by the
// refresh token's life, which leaves the token Secret as it is.
func (f *fleet) reschedule(dueAt func(i int) time.Time) {
	f.parallel(len(f.sessions), func(i int) error {
		return retry.RetryOnConflict(retry.DefaultRetry, func() error {
			secret := f.sessions[i].StateSecret()
			state, err := refresh.Decode(secret.Data[secrets.StateKey])
			if err != nil {
				return err
			}
			state.Current.Refresh.ExpiresAt = dueAt(i).Add(lead)
			state.Current.IssuedAt = state.Current.Refresh.ExpiresAt.Add(-time.Hour)
			if secret.Data[secrets.StateKey], err = refresh.Encode(*state); err != nil {
				return err
			}
			return f.cluster.Update(f.ctx, secret)
		})
	})
}

// drainCost is the rate of a backlog, and what each refresh in it took.
type drainCost struct {
	// perSecond counts the time up to the last status, and callsPerSecond that up to the last call.
	perSecond, callsPerSecond, writes, calls float64
	cpu                                      time.Duration
}

// drainAt measures a backlog that starts at the given time, until every session's status shows its refresh.
// earlier is how many calls the provider got before the backlog, all of them successful.
func (f *fleet) drainAt(o operator, start time.Time, earlier int) drainCost {
	count, writes := len(f.sessions), f.writes()
	f.sleep(time.Until(start))
	cpu := cpuTime(o.Process)
	f.profileAPIServer(fmt.Sprint("backlog-", count))
	f.await("the provider's calls", 20*time.Millisecond, func() bool { return f.provider.Counts().Issued >= earlier+count })
	// A status is written after its call, and those that were put off are written in any order. Polling all of them would load the
	// API server, so the sessions that are followed to the end are an even sample, and the last to be called.
	calls := f.provider.Calls()[earlier:]
	var followed []fake.Call
	for chunk := range slices.Chunk(calls, max(1, len(calls)/(2*workers))) {
		followed = append(followed, chunk[0])
	}
	for _, call := range append(followed, calls[max(0, len(calls)-2*workers):]...) {
		s := f.sessions[slices.IndexFunc(f.logins, func(login string) bool { return fake.SessionName(login) == fake.SessionName(call.RefreshToken()) })]
		f.await("the status", time.Duration(max(count, 1000))*10*time.Microsecond, func() bool { return !s.Status().LastRefreshTime.Time.Before(start.Truncate(time.Second)) })
	}
	cost := drainCost{perSecond: float64(count) / time.Since(start).Seconds(), cpu: (cpuTime(o.Process) - cpu) / time.Duration(count)}
	cost.callsPerSecond = float64(count) / calls[len(calls)-1].At.Sub(start).Seconds()
	f.sleep(time.Second)
	cost.writes, cost.calls = (f.writes()-writes)/float64(count), float64(f.provider.Counts().Calls-earlier)/float64(count)
	return cost
}

// allDueAt has every session fall due at one moment, far enough ahead for the statuses to follow first.
func (f *fleet) allDueAt() time.Time {
	count := len(f.sessions)
	at := time.Now().Add(4*time.Second + time.Duration(count)*10*time.Millisecond).Truncate(time.Second)
	f.reschedule(func(int) time.Time { return at })
	f.awaitAll(count, func(session *v1alpha1.AuthSession) bool {
		next := session.Status.NextRefreshTime
		return next != nil && next.Time.Equal(at) || time.Now().After(at)
	})
	if time.Now().After(at) {
		check(errors.New("the machine is too busy: the sessions fell due before they were all set up"))
	}
	return at
}
