package controllers

import (
	"context"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

// publishPatience bounds the last publishes, which the next leader would make anyway, only later.
const publishPatience = 3 * time.Second

// tasks runs the calls to providers, which a shutdown waits for and never cancels.
type tasks struct {
	mutex    sync.Mutex
	isClosed bool
	running  sync.WaitGroup
}

// start reports whether the task was started.
func (t *tasks) start(task func()) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if !t.isClosed {
		t.running.Go(task)
	}
	return !t.isClosed
}

func (t *tasks) closed() bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	return t.isClosed
}

// Drain starts no more exchanges, and waits for as long as it takes to commit those that are running.
// Then, unless ctx has ended, it lets the controller publish what they brought.
func (r *Reconciler) Drain(ctx context.Context) {
	r.tasks.mutex.Lock()
	r.tasks.isClosed = true
	r.tasks.mutex.Unlock()
	r.tasks.running.Wait()

	_ = wait.PollUntilContextTimeout(ctx, 20*time.Millisecond, publishPatience, true,
		func(context.Context) (bool, error) { return r.memories.published(), nil })
}
