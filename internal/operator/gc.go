package operator

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"k8s.io/apimachinery/pkg/util/wait"
)

// By default Go lets the heap double before it collects garbage. Most of this heap is caches, which never become garbage, so
// that would nearly double the operator's memory for nothing.
const (
	gcPercent = 40
	// largeHeap is that of about 20,000 sessions.
	largeHeap, largeHeapGCPercent = 256 << 20, 20
)

// TuneGarbageCollector trades a little processor time for memory, until ctx ends.
func TuneGarbageCollector(ctx context.Context) {
	live, current := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}, 0
	wait.UntilWithContext(ctx, func(context.Context) {
		wanted := gcPercent
		if metrics.Read(live); live[0].Value.Uint64() > largeHeap {
			wanted = largeHeapGCPercent
		}
		if wanted != current {
			debug.SetGCPercent(wanted)
			current = wanted
		}
	}, time.Second)
}
