package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/wait"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

const (
	namespace = "default"
	workers   = 32
	tokenSize = 1024
)

func (b *bench) parallel(count int, do func(i int) error) {
	var group errgroup.Group
	group.SetLimit(workers)
	for i := range count {
		group.Go(func() error { return do(i) })
	}
	check(group.Wait())
}

func (b *bench) await(what string, every time.Duration, done func() bool) {
	if err := wait.PollUntilContextTimeout(b.ctx, every, 15*time.Minute, true, func(context.Context) (bool, error) { return done(), nil }); err != nil {
		check(fmt.Errorf("waiting for %s: %w", what, err))
	}
}

func (b *bench) sleep(duration time.Duration) {
	select {
	case <-b.ctx.Done():
		check(b.ctx.Err())
	case <-time.After(duration):
	}
}

// ceiling returns how many updates of token-sized Secrets the API server takes in a second, with nothing else running.
func (b *bench) ceiling() float64 {
	const period = 10 * time.Second
	secrets := make([]*corev1.Secret, workers)
	b.parallel(workers, func(i int) error {
		secrets[i] = stack.NewSecret(namespace, fmt.Sprint("ceiling", i))
		return b.cluster.Create(b.ctx, secrets[i])
	})
	var writes atomic.Int64
	start := time.Now()
	b.parallel(workers, func(i int) (err error) {
		for err == nil && time.Since(start) < period {
			secrets[i].Data = map[string][]byte{"token": fmt.Appendf(nil, "%0*d", tokenSize, writes.Add(1))}
			err = b.cluster.Update(b.ctx, secrets[i])
		}
		return err
	})
	return float64(writes.Load()) / time.Since(start).Seconds()
}

// sum adds up the samples of a metric whose lines contain one of each group of alternatives.
func (b *bench) sum(config *rest.Config, metric string, groups ...[]string) (total float64) {
	text := must(kubernetes.NewForConfigOrDie(config).RESTClient().Get().AbsPath("/metrics").DoRaw(b.ctx))
lines:
	for line := range strings.Lines(string(text)) {
		if !strings.HasPrefix(line, metric+"{") && !strings.HasPrefix(line, metric+" ") {
			continue
		}
		for _, group := range groups {
			if !containsAny(line, group) {
				continue lines
			}
		}
		total += must(strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64))
	}
	return total
}

func containsAny(text string, parts []string) bool {
	for _, part := range parts {
		if strings.Contains(text, part) {
			return true
		}
	}
	return false
}

// writes returns the API server's own count of writes to Secrets, AuthSessions and events, refused ones too.
func (b *bench) writes() float64 {
	return b.sum(b.cluster.Config, "apiserver_request_total",
		[]string{`verb="POST"`, `verb="PUT"`, `verb="PATCH"`, `verb="DELETE"`},
		[]string{`resource="secrets"`, `resource="authsessions"`, `group="events.k8s.io"`})
}

// peakMiB returns the most memory that the process has had resident.
func peakMiB(process *stack.Process) float64 {
	_, peak, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", process.PID())))), "VmHWM:")
	return must(strconv.ParseFloat(strings.Fields(peak)[0], 64)) / 1024
}

// processorTime returns the time that the process has spent on a processor.
func processorTime(process *stack.Process) time.Duration {
	const tick = 10 * time.Millisecond
	stat := string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", process.PID()))))
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	return time.Duration(must(strconv.Atoi(fields[11]))+must(strconv.Atoi(fields[12]))) * tick
}

// validShare returns the percentage of the next 30 s in which a Secret holds an unexpired token.
func (b *bench) validShare(secretName string, provider *fake.Provider, lifetime time.Duration) float64 {
	valid, samples := 0, 0
	for end := time.Now().Add(30 * time.Second); time.Now().Before(end); b.sleep(100 * time.Millisecond) {
		secret := stack.NewSecret(namespace, secretName)
		check(b.cluster.Get(b.ctx, client.ObjectKeyFromObject(secret), secret))
		if samples++; time.Since(provider.IssuedAt(string(secret.Data["access_token"]))) < lifetime {
			valid++
		}
	}
	return 100 * float64(valid) / float64(samples)
}

// profileAPIServer saves a profile of the next 3 s, if that was asked for.
func (b *bench) profileAPIServer(name string) {
	if *profiles == "" {
		return
	}
	go func() {
		profile, err := kubernetes.NewForConfigOrDie(b.cluster.Config).RESTClient().Get().AbsPath("/debug/pprof/profile").Param("seconds", "3").DoRaw(b.ctx)
		if err := cmp.Or(err, os.WriteFile(filepath.Join(*profiles, name+".pprof"), profile, 0o600)); err != nil {
			fmt.Fprintln(os.Stderr, "no profile:", err)
		}
	}()
}
