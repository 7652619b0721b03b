package main

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"syscall"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
)

// latenessPeriod is the part of the hour over which lateness is measured.
const latenessPeriod = 20 * time.Second

func (f *fleet) label() string {
	return fmt.Sprintf("%d sessions, %d pods: ", len(f.sessions), min(*podCount, len(f.sessions)))
}

func (f *fleet) dueAt(i int) time.Time { return f.firstDue.Add(time.Duration(i) * f.interval) }

// scale is the everyday life of a big fleet, with both kinds of takeover.
func scale(b *bench) {
	f, o := b.startSpreadFleet(*scaleSize)
	o = f.takeOver(o, "a graceful handover", syscall.SIGTERM)
	o = f.takeOver(o, "a kill", syscall.SIGKILL)
	b.note(f.label()+"peak memory of the last leader", "%.0f MiB", peakMiB(o.Process))
}

// large has only the slower kind of takeover, since each new process takes minutes to set up at this size.
func large(b *bench) {
	f, o := b.startSpreadFleet(*largeSize)
	o = f.takeOver(o, "a kill", syscall.SIGKILL)
	b.note(f.label()+"peak memory of the last leader", "%.0f MiB", peakMiB(o.Process))
}

// startSpreadFleet spreads the refreshes evenly over the 54.5 minutes in which each session has one, starts an
// operator, and measures its start, its lateness and its memory.
func (b *bench) startSpreadFleet(count int) (*fleet, operator) {
	f := b.seedFleet(count, *podCount, 0, (time.Hour-lead)/time.Duration(count))
	issued, writes, start := f.provider.Counts().Issued, b.writes(), time.Now()
	b.profileAPIServer(fmt.Sprint("start-", count))
	o := b.startOperator()
	ready := time.Since(start)
	f.awaitFirstPasses(o)
	b.note(f.label()+"from the start of the process", "%.1f s to full caches, at most %.0f s to a pass over every session", ready.Seconds(), time.Since(start).Seconds())
	f.awaitRefreshesDue(f.firstDue, nil)
	// A refresh takes four writes, so a copy that the operator has to correct shows as a surplus.
	if surplus := b.writes() - writes - 6*float64(f.provider.Counts().Issued-issued); surplus > float64(count)/2 {
		check(fmt.Errorf("the operator made %.0f writes that no refresh explains: the copies differ from what it stores", surplus))
	}

	start = time.Now()
	b.sleep(max(latenessPeriod, 2*f.interval))
	late := f.awaitRefreshesDue(start, nil)
	b.note(f.label()+"lateness, spread over an hour", "median %s, 99th percentile %s, of %d refreshes",
		late[len(late)/2].Round(time.Millisecond), late[len(late)*99/100].Round(time.Millisecond), len(late))
	start = time.Now()
	size := len(b.scrape(o.metrics))
	b.note(f.label()+"a scrape of the metrics", "%.1f MiB in %s", float64(size)/(1<<20), time.Since(start).Round(time.Millisecond))
	f.noteMemory(o, "peak memory")
	return f, o
}

// noteMemory also gives the patches of pods, which show that live mounts were at work.
func (f *fleet) noteMemory(o operator, measure string) {
	patches := f.sum(f.cluster.Config, "apiserver_request_total", []string{`verb="PATCH"`}, []string{`resource="pods"`}, []string{`code="200"`})
	f.note(f.label()+measure, "%.0f MiB, with %.0f patches of pods", peakMiB(o.Process), patches)
}

// awaitRefreshesDue waits until the provider has been called for every session that was due between since and
// now, but for those to skip. It returns how late the calls were, in rising order.
func (f *fleet) awaitRefreshesDue(since time.Time, skip map[int]bool) (late []time.Duration) {
	until := time.Now()
	f.await("the refreshes that are due", 200*time.Millisecond, func() bool {
		called := map[string]time.Time{}
		for _, call := range slices.Backward(f.provider.Calls()) {
			called[call.RefreshToken()] = call.At
		}
		late = nil
		for i := 0; i < len(f.logins) && f.dueAt(i).Before(until); i++ {
			if f.dueAt(i).Before(since) || skip[i] {
				continue
			}
			at, found := called[f.logins[i]]
			if !found {
				return false
			}
			late = append(late, at.Sub(f.dueAt(i)))
		}
		return true
	})
	slices.Sort(late)
	if len(late) == 0 {
		check(errors.New("no refresh fell due while lateness was measured: use more sessions"))
	}
	if late[0] < 0 {
		check(fmt.Errorf("a session was refreshed %s before it was due", -late[0]))
	}
	return late
}

// takeOver signals the leader once a standby is ready, and returns the standby when that is back on schedule.
func (f *fleet) takeOver(leader operator, name string, signal syscall.Signal) operator {
	standby := f.startOperator()
	signalled := time.Now()
	leader.Signal(signal)
	<-leader.Exited
	// The standby rightly waits minutes for a claim that the killed process left behind.
	cutOff := map[int]bool{}
	for i := 0; i < len(f.sessions) && f.dueAt(i).Before(time.Now()); i++ {
		if f.dueAt(i).After(signalled) && f.sessions[i].State().Current.Claim.ID != "" {
			cutOff[i] = true
		}
	}
	calls := f.provider.Counts().Calls
	f.await("the standby's first call", 10*time.Millisecond, func() bool { return f.provider.Counts().Calls > calls })
	first := time.Since(signalled)
	f.awaitFirstPasses(standby)
	late := f.awaitRefreshesDue(signalled, cutOff)
	f.note(f.label()+"after "+name, "first refresh in %.1f s; none more than %.1f s late", first.Seconds(), late[len(late)-1].Seconds())
	return standby
}

// idlePass returns the mean time of the passes while sessions that are not due are woken one by one.
func (f *fleet) idlePass(o operator) time.Duration {
	const metric = "controller_runtime_reconcile_time_seconds"
	seconds, passes := f.sum(o.metrics, metric+"_sum", sessionController), f.sum(o.metrics, metric+"_count", sessionController)
	for _, s := range f.sessions[len(f.sessions)*9/10:] {
		check(s.Annotate(f.ctx, "example.com/poke", "1"))
	}
	seconds, passes = f.sum(o.metrics, metric+"_sum", sessionController)-seconds, f.sum(o.metrics, metric+"_count", sessionController)-passes
	return time.Duration(seconds / passes * float64(time.Second))
}

// backlog has every session of a big fleet fall due in the same moment, soon after the operator has started.
func backlog(b *bench) {
	ceiling := b.ceiling() / 4
	f := b.seedFleet(*scaleSize, *podCount, 5*time.Second+time.Duration(*scaleSize)*3*time.Millisecond, 0)
	o := b.startOperator()
	f.awaitFirstPasses(o)
	if time.Now().After(f.firstDue) {
		b.note(f.label()+"the backlog began before the operator had finished starting", "by %.0f s", time.Since(f.firstDue).Seconds())
	}
	cost := f.drainAt(o, f.firstDue, 1)
	b.note(f.label()+"a backlog of all of them", "%.0f a second, %.0f%% of the API server's ceiling of %.0f", cost.perSecond, 100*cost.perSecond/ceiling, ceiling)
	b.note(f.label()+"the same, up to the last call", "%.0f a second", cost.callsPerSecond)
	b.note(f.label()+"the operator's CPU time for a refresh", "%s", cost.cpu.Round(10*time.Microsecond))
	f.noteMemory(o, "peak memory through the backlog")
	b.note(f.label()+"a pass that is not due", "%s", f.idlePass(o).Round(time.Microsecond))
}

// outage has every session due while the provider's port is closed, and then opens it again.
func outage(b *bench) {
	const period = 15 * time.Second
	f := b.seedFleet(*scaleSize, *podCount, 0, 0)
	address := f.provider.Listener.Addr().String()
	check(f.provider.Listener.Close())
	o := b.startOperator()
	f.awaitAll(*scaleSize, func(session *v1alpha1.AuthSession) bool { return session.Status.Phase == v1alpha1.PhaseDegraded })
	f.sleep(3 * time.Second)
	writes, probes := f.writes(), f.sum(o.metrics, "authsession_exchanges_total")
	f.sleep(period)
	writes, probes = f.writes()-writes, f.sum(o.metrics, "authsession_exchanges_total")-probes
	f.note(f.label()+"with their provider unreachable", "%.1f API writes and %.1f probes a second", writes/period.Seconds(), probes/period.Seconds())

	before := f.provider.Counts().Calls
	server := &http.Server{Handler: f.provider.Config.Handler, ReadHeaderTimeout: time.Second}
	listener := must(new(net.ListenConfig).Listen(f.ctx, "tcp", address))
	go func() { _ = server.Serve(listener) }()
	f.cleanups = append(f.cleanups, func() { _ = server.Close() })
	f.await("the first call", 10*time.Millisecond, func() bool { return f.provider.Counts().Calls > before })
	f.sleep(period)
	calls := f.provider.Calls()[before:]
	firstSecond := slices.DeleteFunc(slices.Clone(calls), func(call fake.Call) bool { return call.At.Sub(calls[0].At) > time.Second })
	f.note(f.label()+"when it returns", "%d calls in the first second, %d in the first %s", len(firstSecond), len(calls), period)
	f.noteMemory(o, "peak memory through the outage")
}
