package workload

import (
	"context"
	"sync"
)

// ReportFunc tells the operator that an API rejected the token with this revision.
type ReportFunc func(ctx context.Context, revision int64) error

// Feed is the writing end of a [Source]. [WatchFolder] and package secretwatch are built on it; an
// application needs one only to supply tokens in its own tests. It is safe for concurrent use.
type Feed struct {
	mu     sync.Mutex
	source Source
}

// NewFeed returns a Feed with no token yet. If report is nil, its Source cannot report.
func NewFeed(report ReportFunc) *Feed {
	feed := &Feed{source: Source{report: report}}
	feed.source.latest.Store(&snapshot{unusable: errNoSecret, replaced: make(chan struct{})})
	return feed
}

// Source returns the reading end.
func (f *Feed) Source() *Source { return &f.source }

// Publish takes the data and revision of the token Secret. Nil data means that there is no Secret.
func (f *Feed) Publish(data map[string][]byte, revision int64) {
	token, err := parseToken(data, revision)
	f.update(func(next *snapshot) {
		next.unusable, next.stale = err, nil
		if err != nil {
			return
		}
		token.serial = next.token.serial
		if !token.sameIssueAs(next.token) {
			token.serial++
		}
		next.token = token
	})
}

// Fail records that the Secret could not be read. The last token is still served until it expires; after
// that, the Source's errors give err as the cause. The next Publish clears it, and so does a nil err.
func (f *Feed) Fail(err error) {
	f.update(func(next *snapshot) { next.stale = err })
}

func (f *Feed) update(change func(next *snapshot)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	previous := f.source.latest.Load()
	next := *previous
	next.replaced = make(chan struct{})
	change(&next)
	f.source.latest.Store(&next)
	close(previous.replaced)
}
