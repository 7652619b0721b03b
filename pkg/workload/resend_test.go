package workload_test

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/pkg/workload"
)

func TestConcurrentCallersShareOneReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() { w.Expect(w.get(t.Context())).To(Equal(200)) })
		}
		callers.Wait()
		w.Expect(w.reports.all()).To(Equal([]int64{1}))
		w.Expect(w.tokens.all()).To(HaveLen(200))
		w.expectRepliesClosed()
	})
}

func TestCallerThatGivesUpDoesNotEndTheWaitOfOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		impatient, cancel := context.WithTimeout(t.Context(), refreshTime/2)
		defer cancel()
		var caller sync.WaitGroup
		defer caller.Wait()
		caller.Go(func() { w.Expect(w.get(impatient)).Error().To(MatchError(context.DeadlineExceeded)) })
		synctest.Wait()

		w.Expect(w.get(t.Context())).To(Equal(200))
		w.Expect(w.reports.all()).To(HaveLen(1))
		w.expectRepliesClosed()
	})
}

func TestFailedWaitReturnsThe401AndDoesNotBlockTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, start := newWorld(t), time.Now()
		working := w.onReport
		w.onReport = func(ctx context.Context, revision int64) error {
			if len(w.reports.all()) == 1 {
				return nil
			}
			return working(ctx, revision)
		}
		w.Expect(w.get(t.Context())).To(Equal(401))
		w.Expect(time.Since(start)).To(Equal(workload.DefaultMaxWait))

		w.Expect(w.get(t.Context())).To(Equal(200))
		w.Expect(w.reports.all()).To(Equal([]int64{1, 1}))
	})
}

func TestRequestThatCannotBeResentDoesNotWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, start := newWorld(t), time.Now()
		w.ignoreReports()
		w.Expect(w.do(w.request(t.Context(), "POST", nil))).To(Equal(401))
		w.Expect(time.Since(start)).To(BeZero())
	})
}

func TestFailedReportIsRetriedWithinTheWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		working := w.onReport
		w.onReport = func(ctx context.Context, revision int64) error {
			if len(w.reports.all()) < 3 {
				return errors.New("the API server is restarting")
			}
			return working(ctx, revision)
		}
		w.Expect(w.get(t.Context())).To(Equal(200))
		w.Expect(w.reports.all()).To(HaveLen(3))
	})
}

func TestHangingReportDoesNotHoldBackANewToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, start := newWorld(t), time.Now()
		w.onReport = func(ctx context.Context, _ int64) error {
			<-ctx.Done()
			return ctx.Err()
		}
		time.AfterFunc(time.Second, func() { w.publish(2) })
		w.Expect(w.get(t.Context())).To(Equal(200))
		w.Expect(time.Since(start)).To(Equal(time.Second))
	})
}

func TestTokenReplacedInFlightIsResentWithoutAReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		answer := w.answer
		w.answer = func(req *http.Request) (int, error) {
			w.publish(2)
			return answer(req)
		}
		w.Expect(w.get(t.Context())).To(Equal(200))
		synctest.Wait()
		w.Expect(w.reports.all()).To(BeEmpty())
	})
}

func TestSessionClearedDuringTheWaitGivesTheTypedError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.ignoreReports()
		time.AfterFunc(time.Second, func() { w.feed.Publish(clearedData(), 2) })
		w.Expect(w.get(t.Context())).Error().To(MatchError(workload.ErrSessionCleared))
		w.expectRepliesClosed()
	})
}
