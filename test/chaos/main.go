// Command chaos runs many sessions with short tokens under random faults, with real processes, and counts
// what is lost.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/authsession/authsession/test/stack"
)

const (
	namespace = "default"
	// lifetime has each session rotate every 2 s, which is as often as the operator allows.
	lifetime   = 4 * time.Second
	settleTime = 2 * time.Minute
)

type chaos struct {
	cluster   *stack.Cluster
	providers providers
	sessions  []*session
	replicas  []*replica
	tally     tally
}

func main() {
	duration := flag.Duration("duration", 10*time.Minute, "How long the faults go on.")
	count := flag.Int("sessions", 100, "How many sessions to run.")
	seed := flag.Uint64("seed", uint64(time.Now().Unix()), "Decides the order of the faults, though not their exact timing.")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *duration, *count, *seed)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "chaos:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, duration time.Duration, count int, seed uint64) (err error) {
	fmt.Printf("%d sessions with %s tokens, two operator replicas, %s of faults, seed %d\n", count, lifetime, duration, seed)
	c := &chaos{}
	if c.cluster, err = stack.StartCluster(ctx); err != nil {
		return err
	}
	defer c.cluster.Stop()
	if err := c.providers.start(ctx); err != nil {
		return err
	}
	defer c.providers.stop()

	var background sync.WaitGroup
	defer background.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	for range 2 {
		r, err := c.newReplica(ctx)
		if err != nil {
			return err
		}
		c.replicas = append(c.replicas, r)
		background.Go(func() { cancel(r.supervise(ctx)) })
	}
	if err := c.startSessions(ctx, count); err != nil {
		return err
	}
	if err := c.settle(ctx); err != nil {
		return err
	}
	background.Go(func() { cancel(c.watchTokens(ctx)) })
	background.Go(func() { cancel(c.watchLosses(ctx)) })

	c.tally.start()
	c.inflict(ctx, rand.New(rand.NewPCG(seed, 0)), duration)
	fmt.Println("The faults have stopped; waiting for every session to be Active")
	unsettled := c.settle(ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return errors.Join(unsettled, c.report())
}

func pause(ctx context.Context, wait time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(wait):
	}
}
