package main

import (
	"fmt"
	"net"
	"net/http"
	"slices"
	"syscall"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
)

// scale measures what a session costs. The whole run adds a spread schedule, failovers and an outage.
func scale(b *bench, count int, whole bool) {
	label := fmt.Sprintf("%d sessions: ", count)
	ceiling := b.ceiling() / 4
	o := b.startOperator()
	empty := peakMiB(o.Process)
	f := b.newFleet("session", count, b.newProvider(time.Hour))
	b.awaitAll(count, isActive)
	perSecond, _, _, processor := f.backlog(o)
	b.judge(label+"a backlog of all of them", "60% of the ceiling", perSecond >= .6*ceiling, "%.0f a second, %.0f%% of %.0f", perSecond, 100*perSecond/ceiling, ceiling)
	b.note(label+"the operator's processor time for a refresh", "%s", processor.Round(10*time.Microsecond))
	peak := peakMiB(o.Process)
	b.judge(label+"peak memory", "300 MiB", peak <= 300, "%.0f MiB, %.1f KiB a session", peak, 1024*(peak-empty)/float64(count))
	if !whole {
		return
	}

	pass := f.idlePass(o)
	b.judge(label+"a pass that is not due", "1 ms", pass < time.Millisecond, "%s", pass.Round(time.Microsecond))

	// The refreshes are spread evenly over the 54.5 minutes in which each session has one.
	interval, start := (time.Hour-lead)/time.Duration(count), time.Now().Add(time.Duration(count)*9*time.Millisecond)
	dueAt := func(i int) time.Time { return start.Add(time.Duration(i) * interval) }
	f.reschedule(dueAt)
	b.sleep(time.Until(start))
	lateness := f.lateness(dueAt, time.Minute)
	b.judge(label+"99th percentile of lateness, spread over an hour", "1 s", lateness < time.Second, "%s", lateness.Round(time.Millisecond))

	for _, failover := range []struct {
		name   string
		signal syscall.Signal
		target time.Duration
	}{{"a graceful handover", syscall.SIGTERM, 5 * time.Second}, {"a kill", syscall.SIGKILL, 20 * time.Second}} {
		standby := b.startOperator()
		// Just after a commit, so that the kill cuts off no exchange and the outage below has every session.
		issued := f.provider.Counts().Issued
		b.await("a refresh", time.Millisecond, func() bool { return f.provider.Counts().Issued > issued })
		b.sleep(2 * providerLatency)
		signalled := time.Now()
		o.Signal(failover.signal)
		<-o.Exited
		calls := f.provider.Counts().Calls
		b.await("the standby's first call", 10*time.Millisecond, func() bool { return f.provider.Counts().Calls > calls })
		took := time.Since(signalled)
		b.judge(label+"first refresh after "+failover.name, failover.target.String(), took <= failover.target, "%s", took.Round(100*time.Millisecond))
		o = standby
		b.await("the first passes", time.Second, func() bool { return b.sum(o.metrics, "controller_runtime_reconcile_total") >= float64(count) })
	}
	f.outage(o, label)
	b.judge(label+"peak memory through a takeover and the outage", "300 MiB", peakMiB(o.Process) <= 300, "%.0f MiB", peakMiB(o.Process))
}

// lateness returns the 99th percentile of the time from a refresh being due to its arrival at the provider.
func (f *fleet) lateness(dueAt func(int) time.Time, period time.Duration) time.Duration {
	const grace = 5 * time.Second
	start := dueAt(0)
	f.sleep(time.Until(start.Add(period + grace)))
	arrived := map[string]time.Time{}
	for _, call := range f.provider.Calls() {
		arrived[fake.SessionName(call.RefreshToken())] = call.At
	}
	var late []time.Duration
	for i := 0; dueAt(i).Before(start.Add(period)); i++ {
		at := arrived[fake.SessionName(f.logins[i])]
		if at.Before(dueAt(i)) {
			at = time.Now()
		}
		late = append(late, at.Sub(dueAt(i)))
	}
	slices.Sort(late)
	return late[len(late)*99/100]
}

// idlePass returns the mean time of the passes while sessions that are not due are woken one by one.
func (f *fleet) idlePass(o operator) time.Duration {
	const metric = "controller_runtime_reconcile_time_seconds"
	seconds, passes := f.sum(o.metrics, metric+"_sum"), f.sum(o.metrics, metric+"_count")
	for _, s := range f.sessions[len(f.sessions)*9/10:] {
		check(s.Annotate(f.ctx, "example.com/poke", "1"))
	}
	seconds, passes = f.sum(o.metrics, metric+"_sum")-seconds, f.sum(o.metrics, metric+"_count")-passes
	return time.Duration(seconds / passes * float64(time.Second))
}

// outage closes the provider's port while every session is due, and opens it again.
func (f *fleet) outage(o operator, label string) {
	const period = 30 * time.Second
	count, address := len(f.sessions), f.provider.Listener.Addr().String()
	check(f.provider.Listener.Close())
	f.provider.Config.SetKeepAlivesEnabled(false)
	now := time.Now()
	f.reschedule(func(int) time.Time { return now })
	f.awaitAll(count, func(session *v1alpha1.AuthSession) bool { return session.Status.Phase == v1alpha1.PhaseDegraded })
	f.sleep(5 * time.Second)
	writes, probes := f.writes(), f.sum(o.metrics, "authsession_exchanges_total")
	f.sleep(period)
	writes, probes = (f.writes()-writes)/period.Seconds(), (f.sum(o.metrics, "authsession_exchanges_total")-probes)/period.Seconds()
	f.judge(label+"with their provider unreachable", "20 writes a second", writes < 20, "%.1f API writes and %.1f probes a second", writes, probes)

	before := f.provider.Counts()
	server := &http.Server{Handler: f.provider.Config.Handler, ReadHeaderTimeout: time.Second}
	listener := must(new(net.ListenConfig).Listen(f.ctx, "tcp", address))
	go func() { _ = server.Serve(listener) }()
	f.cleanups = append(f.cleanups, func() { _ = server.Close() })
	back := time.Now()
	perSecond := f.drainFrom(back, before.Issued, count)
	calls := f.provider.Calls()[before.Calls:]
	first := slices.IndexFunc(calls, func(call fake.Call) bool { return call.At.Sub(calls[0].At) > time.Second })
	f.note(label+"when it returns", "%d calls in the first second, %.0f a second in all, %d calls", first, perSecond, len(calls))
}
