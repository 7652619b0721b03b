package pacing

import (
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
)

const (
	// downAfter is how many different sessions must fail in a row. A few that fail alone prove nothing.
	downAfter = 10
	probeGap  = 2 * time.Second
	// recoveryGap is where the ramp starts when a provider returns.
	recoveryGap = 200 * time.Millisecond

	minGap     = 10 * time.Millisecond
	maxGap     = 4 * time.Second
	persistent = 3
)

// origin is one provider. The gap between calls doubles at a 429 and shrinks with each answer, and so
// settles at about the rate that the provider takes.
type origin struct {
	name    string
	line    line
	running int

	gap                 time.Duration
	lastStart, slowedAt time.Time
	timerAt             time.Time
	// failing lists the sessions that have failed since the last answer.
	failing []types.NamespacedName
}

func (o *origin) down() bool { return len(o.failing) >= downAfter }

func (o *origin) idle() bool {
	return len(o.line) == 0 && o.running == 0 && o.gap == 0 && len(o.failing) == 0
}

func (o *origin) hasRoom(limit int) bool { return o.running < limit && (o.running == 0 || !o.down()) }

// next returns the index of the place whose turn it is.
func (o *origin) next() int {
	best := 0
	for i := 1; o.down() && i < len(o.line); i++ {
		if fewer := o.line[best].Failures - o.line[i].Failures; fewer > 0 || fewer == 0 && o.line.Less(i, best) {
			best = i
		}
	}
	return best
}

func (o *origin) learn(answer Answer, request Request, started, now time.Time) {
	switch answer {
	case NoCall:
	case Unavailable:
		if !o.down() && !slices.Contains(o.failing, request.Session) {
			o.failing = append(o.failing, request.Session)
		}
		if o.down() {
			o.gap = probeGap
		}
	case Throttled:
		o.failing = nil
		// Calls that began before the last slowdown say nothing about the new pace. Nor does a session that
		// is refused time after time, whose own account may be locked.
		if !started.Before(o.slowedAt) && request.Failures < persistent {
			o.gap, o.slowedAt = min(2*max(o.gap, minGap), maxGap), now
		}
	case Answered:
		if o.down() {
			o.gap = recoveryGap
		}
		o.failing = nil
		if o.gap -= o.gap / 16; o.gap < minGap {
			o.gap = 0
		}
	}
}

type place struct {
	Request
	index   int
	granted bool
}

// line is a heap.Interface of waiting sessions.
type line []*place

func (l line) Len() int           { return len(l) }
func (l line) Less(i, j int) bool { return l[i].Expiry.Before(l[j].Expiry) }

func (l line) Swap(i, j int) {
	l[i], l[j] = l[j], l[i]
	l[i].index, l[j].index = i, j
}

func (l *line) Push(item any) {
	item.(*place).index = len(*l)
	*l = append(*l, item.(*place))
}

func (l *line) Pop() any {
	last := len(*l) - 1
	p := (*l)[last]
	*l = slices.Delete(*l, last, last+1)
	return p
}
