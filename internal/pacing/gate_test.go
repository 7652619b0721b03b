package pacing_test

import (
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"
	"golang.org/x/time/rate"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"github.com/authsession/authsession/internal/pacing"
)

func request(origin string, session int) pacing.Request {
	return pacing.Request{Session: types.NamespacedName{Name: strconv.Itoa(session)}, Origin: origin, Expiry: time.Unix(int64(session), 0)}
}

func TestTheNearestExpiryGoesFirstAndNoOriginWaitsForAnother(t *testing.T) {
	var woken []string
	gate := pacing.NewGate(1, clock.RealClock{}, func(session types.NamespacedName) { woken = append(woken, session.Name) }, nil)
	g := NewWithT(t)
	turn, _ := gate.Enter(request("busy", 9))
	for _, session := range []int{5, 3, 7} {
		g.Expect(gate.Enter(request("busy", session))).To(BeNil())
	}
	g.Expect(gate.Enter(request("other", 1))).NotTo(BeNil())

	turn.End(pacing.Answered)
	turn.End(pacing.Answered)
	g.Expect(woken).To(Equal([]string{"3"}))
	g.Expect(gate.Enter(request("busy", 5))).To(BeNil(), "the turn is kept for the session that was woken")
	gate.Leave(request("busy", 3).Session)
	g.Expect(woken).To(Equal([]string{"3", "5"}))
	g.Expect(gate.Enter(request("busy", 5))).NotTo(BeNil())
}

// drain has each session call through the gate until it is answered, and returns when each call began.
func drain(sessions int, provider func() pacing.Answer) (calls []time.Duration, stranded int) {
	var mutex sync.Mutex
	start, wakes := time.Now(), map[types.NamespacedName]chan struct{}{}
	for session := range sessions {
		wakes[request("", session).Session] = make(chan struct{}, 1)
	}
	gate := pacing.NewGate(32, clock.RealClock{},
		func(session types.NamespacedName) { wakes[session] <- struct{}{} },
		func(types.NamespacedName) { stranded++ })
	var all sync.WaitGroup
	for session := range sessions {
		all.Go(func() {
			for r, answer := request("origin", session), pacing.NoCall; answer != pacing.Answered; r.Failures++ {
				turn, _ := gate.Enter(r)
				if turn == nil {
					<-wakes[r.Session]
					turn, _ = gate.Enter(r)
				}
				mutex.Lock()
				calls, answer = append(calls, time.Since(start)), provider()
				mutex.Unlock()
				time.Sleep(100 * time.Millisecond)
				turn.End(answer)
				time.Sleep(2 * time.Second)
			}
		})
	}
	all.Wait()
	time.Sleep(time.Minute)
	return calls, stranded
}

func between(calls []time.Duration, from, to time.Duration) (count int) {
	for _, at := range calls {
		if at >= from && at < to {
			count++
		}
	}
	return count
}

func TestAProviderThatIsDownIsOnlyProbedAndThenEasedBackIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		back := time.Now().Add(time.Minute)
		calls, stranded := drain(1000, func() pacing.Answer {
			if time.Now().Before(back) {
				return pacing.Unavailable
			}
			return pacing.Answered
		})
		g := NewWithT(t)
		g.Expect(stranded).To(BeNumerically(">", 900))
		g.Expect(between(calls, time.Second, time.Minute)).To(BeNumerically("~", 29, 1))
		g.Expect(between(calls, time.Minute, 61*time.Second)).To(BeNumerically("<", 10))
		g.Expect(between(calls, time.Minute, 75*time.Second)).To(Equal(1000))
	})
}

func TestCallsSettleAtTheRateThatAProviderTakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := rate.NewLimiter(rate.Every(2*time.Second), 30)
		calls, _ := drain(200, func() pacing.Answer {
			if limit.Allow() {
				return pacing.Answered
			}
			return pacing.Throttled
		})
		g := NewWithT(t)
		g.Expect(len(calls)).To(BeNumerically("<", 280), "few calls are wasted")
		g.Expect(calls[len(calls)-1]).To(BeNumerically("<", 425*time.Second), "the limit itself allows 340 s")
	})
}
