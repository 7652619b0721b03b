package main

import (
	"bytes"
	"fmt"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

const (
	fleetSize     = 500
	silentSize    = 200
	shortLifetime = 8 * time.Second
	deadPeriod    = 20 * time.Second
)

// backlog has a fleet fall due at once, and returns how many refreshes a second follow, and what each cost.
func (f *fleet) backlog(o operator) (perSecond, writes, calls float64, processor time.Duration) {
	count, at := len(f.sessions), f.allDueAt()
	writesBefore, before := f.writes(), f.provider.Counts()
	f.sleep(time.Until(at))
	processor = processorTime(o.Process)
	f.profileAPIServer(fmt.Sprint("backlog-", count))
	perSecond = f.drainFrom(at, before.Issued, count)
	processor = (processorTime(o.Process) - processor) / time.Duration(count)
	f.sleep(time.Second)
	return perSecond, (f.writes() - writesBefore) / float64(count), float64(f.provider.Counts().Calls-before.Calls) / float64(count), processor
}

func drain(b *bench) {
	ceiling := b.ceiling()
	b.note("The API server alone", "%.0f Secret writes a second, so %.0f refreshes", ceiling, ceiling/4)
	o := b.startOperator()
	f := b.newFleet("session", fleetSize, b.newProvider(time.Hour))
	b.awaitAll(fleetSize, isActive)
	perSecond, writes, calls, _ := f.backlog(o)
	b.note("Exchanges a second, 500 due sessions", "%.0f", perSecond)
	b.judge("  as a share of the ceiling", "60%", perSecond >= .6*ceiling/4, "%.0f%%", 400*perSecond/ceiling)
	b.judge("API writes and provider calls for a refresh", "4 and 1", writes <= 4 && calls <= 1, "%.2f and %.2f", writes, calls)

	o.Kill()
	writes, before := b.writes(), f.provider.Counts().Calls
	o = b.startOperator()
	b.await("a pass over each session", time.Second, func() bool { return b.sum(o.metrics, "controller_runtime_reconcile_total") >= fleetSize })
	writes, calls = b.writes()-writes, float64(f.provider.Counts().Calls-before)
	b.judge("API writes and provider calls at a restart", "0 and 0", writes+calls == 0, "%.0f and %.0f", writes, calls)
}

func (b *bench) addUnrelatedSecrets() {
	b.parallel(3000, func(i int) error {
		secret := stack.NewSecret(namespace, fmt.Sprint("unrelated", i))
		secret.Data["blob"] = bytes.Repeat([]byte{byte(i)}, 50<<10)
		return b.cluster.Create(b.ctx, secret)
	})
}

func memory(b *bench) {
	b.addUnrelatedSecrets()
	o := b.startOperator()
	b.newFleet("session", 10, b.newProvider(shortLifetime))
	b.sleep(20 * time.Second)
	b.judge("Peak memory, 10 sessions beside 3,000 unrelated 50 KB Secrets", "60 MiB", peakMiB(o.Process) <= 60, "%.0f MiB", peakMiB(o.Process))
	b.newFleet("more", fleetSize-10, b.newProvider(time.Hour))
	b.awaitAll(fleetSize, isActive)
	b.note("  with 500 sessions", "%.0f MiB", peakMiB(o.Process))
}

func isolation(b *bench) {
	const silentProviders = 4
	b.startOperator()
	healthy := b.newProvider(shortLifetime)
	b.newFleet("healthy", 1, healthy)
	b.awaitAll(1, isActive)
	for i := range silentProviders {
		silent := b.newProvider(time.Hour)
		silent.Always(fake.Silence)
		b.newFleet(fmt.Sprint("silent", i, "-"), silentSize, silent)
	}
	share := b.validShare("healthy0-token", healthy, shortLifetime)
	b.judge("A healthy 8 s token is valid, with 200 sessions on each of 4 silent providers", "100%", share == 100, "%.0f%% of the time", share)
}

func dead(b *bench) {
	b.startOperator()
	provider := b.newProvider(shortLifetime)
	check(b.cluster.Put(b.ctx, stack.NewSecret(namespace, "login", "username", fake.Username, "password", "no longer right")))
	f := b.newFleet("session", 1, provider)
	b.awaitAll(1, isActive)
	check(f.sessions[0].Patch(b.ctx, `{"spec":{"login":{"password":{"secretName":"login"}}}}`))
	provider.End(f.logins[0])
	before := provider.Counts().Calls
	b.sleep(deadPeriod)
	calls := provider.Counts().Calls - before
	b.judge("Calls in 20 s once a session is dead", "2", calls == 2, "%d", calls)
}

// throttled runs Supabase's limit of 150 calls in 5 minutes, with a burst of 30, ten times as fast.
func throttled(b *bench) {
	const count, perSecond, burst = 200, 5, 30
	b.startOperator()
	provider := b.newProvider(time.Hour)
	f := b.newFleet("session", count, provider)
	b.awaitAll(count, isActive)
	limit := rate.NewLimiter(perSecond, burst)
	provider.Always(func(x fake.Exchange) fake.Reply {
		if !limit.Allow() {
			return fake.Reply{Status: http.StatusTooManyRequests, Body: `{"code":"over_request_rate_limit"}`}
		}
		return fake.Delay(providerLatency)(x)
	})
	at, before := f.allDueAt(), provider.Counts()
	b.awaitAll(count, func(session *v1alpha1.AuthSession) bool { return session.Status.Revision == 2 })
	after := provider.Counts()
	b.judge("200 due sessions behind a limit of 5 calls a second", "all get through", after.Issued-before.Issued == count,
		"all in %.0f s (the limit allows %d s), %d calls refused", time.Since(at).Seconds(), (count-burst)/perSecond, after.Calls-before.Calls-count)
}
