package main

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// replica is an operator that is started again whenever it exits, as a pod would be.
type replica struct {
	*stack.FaultProxy
	cluster *stack.Cluster
	process atomic.Pointer[stack.Operator]
}

func (c *chaos) newReplica(ctx context.Context) (*replica, error) {
	config, err := c.cluster.OperatorConfig(ctx)
	if err != nil {
		return nil, err
	}
	proxy, err := stack.StartFaultProxy(config)
	return &replica{FaultProxy: proxy, cluster: c.cluster}, err
}

func (r *replica) supervise(ctx context.Context) error {
	defer r.Close()
	for ctx.Err() == nil {
		// A start fails while the API server is away.
		process, err := r.cluster.StartOperator(ctx, stack.OperatorOptions{Config: r.Config})
		if err != nil {
			pause(ctx, time.Second)
			continue
		}
		r.process.Store(process)
		select {
		case <-process.Exited:
		case <-ctx.Done():
			process.Kill()
		}
		if log := process.Log.String(); strings.Contains(log, fake.Marker) || strings.Contains(log, "panic") {
			return fmt.Errorf("the operator panicked, or logged a credential:\n%s", log[max(0, len(log)-8000):])
		}
	}
	return nil
}

// leader returns the process that holds the lease, or nil between two.
func (c *chaos) leader() *stack.Operator {
	for _, r := range c.replicas {
		if process := r.process.Load(); process != nil && process.Running() {
			if log := process.Log.String(); strings.Contains(log, "Starting workers") && !strings.Contains(log, "Stopping") {
				return process
			}
		}
	}
	return nil
}
