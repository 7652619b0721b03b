package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/util/retry"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/secrets"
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

func (b *bench) startOperator() operator {
	_, _ = b.cluster.Kubectl(b.ctx, "", "create", "clusterrolebinding", "scraper", "--clusterrole=authsession-metrics-reader",
		"--serviceaccount="+stack.OperatorNamespace+":"+stack.OperatorAccount)
	address := stack.FreeAddress()
	o := operator{Operator: must(b.cluster.StartOperator(b.ctx, stack.OperatorOptions{Args: []string{"--metrics-bind-address", address}}))}
	b.cleanups = append(b.cleanups, o.Kill)
	// Its certificate is self-signed.
	o.metrics = &rest.Config{
		Host: "https://" + address, BearerToken: must(b.cluster.OperatorConfig(b.ctx)).BearerToken, TLSClientConfig: rest.TLSClientConfig{Insecure: true},
	}
	b.await("the metrics", 100*time.Millisecond, func() bool {
		return kubernetes.NewForConfigOrDie(o.metrics).RESTClient().Get().AbsPath("/metrics").Do(b.ctx).Error() == nil
	})
	return o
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
// this size would take the processor from what is being measured.
func (b *bench) awaitAll(count int, wanted func(*v1alpha1.AuthSession) bool) {
	good := map[string]bool{}
	for len(good) < count {
		watcher := must(b.cluster.Watch(b.ctx, &v1alpha1.AuthSessionList{}))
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
			state.Current.RefreshExpiresAt = dueAt(i).Add(lead)
			state.Current.IssuedAt = state.Current.RefreshExpiresAt.Add(-time.Hour)
			if secret.Data[secrets.StateKey], err = refresh.Encode(*state); err != nil {
				return err
			}
			return f.cluster.Update(f.ctx, secret)
		})
	})
}

// drainFrom waits until count more sessions have been refreshed and have had their status written, and
// returns the rate since start.
func (f *fleet) drainFrom(start time.Time, issuedBefore, count int) float64 {
	f.await("the provider's calls", 20*time.Millisecond, func() bool { return f.provider.Counts().Issued >= issuedBefore+count })
	// Calls lead the status by a few hundred milliseconds, so the last sessions to be called are followed to the end.
	calls := f.provider.Calls()
	for _, call := range calls[max(0, len(calls)-2*workers):] {
		s := f.sessions[slices.IndexFunc(f.logins, func(login string) bool { return fake.SessionName(login) == fake.SessionName(call.RefreshToken()) })]
		f.await("the status", 10*time.Millisecond, func() bool { return !s.Status().LastRefreshTime.Time.Before(start.Truncate(time.Second)) })
	}
	return float64(count) / time.Since(start).Seconds()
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
