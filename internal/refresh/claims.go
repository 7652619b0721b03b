package refresh

import (
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
)

// When a process finds another's claim, it waits, because the other may be alive and holding the new token. The wait ends
// with a countdown, during which this process must be able to read the state. An API server outage would keep the other
// process from storing its token too, so that time does not count.
const (
	// claimCountdown exceeds ExchangeLimit, so a live process has had its answer and time to store it.
	claimCountdown = 30 * time.Second
	// lastSafeMoment is how long before the access token's expiry the countdown should end.
	lastSafeMoment = 2 * time.Minute
	claimPoll      = 2 * time.Second
	// maxPollGap is the longest time between two reads that does not restart the countdown.
	maxPollGap = 3 * claimPoll
	// claimNotice is how long another process's claim stands before the status mentions it.
	claimNotice = 5 * time.Second
)

// claimTimers times the claims of other processes, one for each kind of exchange. It uses this process's own clock, since
// theirs may differ. It holds pointers because few sessions ever need a timer.
type claimTimers [len(kinds)]*claimTimer

type claimTimer struct {
	claimID   string
	firstSeen time.Time
	// countdownAt is fixed at first sight. While an import is claimed, the session's own refreshes keep moving its expiry,
	// so the countdown would otherwise never start.
	countdownAt time.Time
	// The state has been readable from readableSince to lastRead.
	readableSince, lastRead time.Time
}

// claimWatch says how the wait for other processes' claims stands.
type claimWatch struct {
	timers claimTimers
	// awaiting is set if the status should mention the wait.
	awaiting bool
	wakeAt   time.Time
}

func (t *claimTimers) restartCountdowns() {
	for _, timer := range t {
		if timer != nil {
			timer.readableSince = time.Time{}
		}
	}
}

// timerFor returns the timer of the claim on kinds[index], and starts it if that claim is new.
func (t *claimTimers) timerFor(index int, s *State, now time.Time) *claimTimer {
	kind := kinds[index]
	if claimID := s.Attempt(kind).Claim.ID; t[index] == nil || t[index].claimID != claimID {
		t[index] = &claimTimer{claimID: claimID, firstSeen: now}
		// A login spends nothing, and with no access token there is no time to lose. Then the countdown starts at once.
		if kind != KindLogin && s.HasAccessToken() {
			t[index].countdownAt = s.Current.Access.ExpiresAt.Add(-lastSafeMoment - claimCountdown)
		}
	}
	return t[index]
}

// countingDown reports whether a countdown runs. A cache does not show that the API server is up, so the reconcile must
// then read the state from there.
func (t *claimTimers) countingDown(s *State, process processID, now time.Time) bool {
	for i, kind := range kinds {
		attempt := s.Attempt(kind)
		if attempt.isClaimed() && !process.owns(attempt.Claim) && !t.timerFor(i, s, now).countdownAt.After(now) {
			return true
		}
	}
	return false
}

// noteRead counts a read of the state. It returns when the next is due, or that the countdown has run out.
func (t *claimTimer) noteRead(now time.Time) (nextRead time.Time, runOut bool) {
	if t.countdownAt.After(now) {
		return t.countdownAt, false
	}
	if t.readableSince.IsZero() || now.Sub(t.lastRead) > maxPollGap {
		t.readableSince = now
	}
	t.lastRead = now
	return now.Add(claimPoll), now.Sub(t.readableSince) >= claimCountdown
}

// reviewClaims releases this process's leftover claims, and waits on or abandons those of others.
func (d *decider) reviewClaims() claimWatch {
	watch := claimWatch{timers: d.claimTimers}
	for i, kind := range kinds {
		attempt := d.Attempt(kind)
		if d.process.owns(attempt.Claim) && d.Owner != d.facts.Session.String() {
			attempt.markClaimAsCopied()
		}
		if !attempt.isClaimed() || d.process.owns(attempt.Claim) {
			watch.timers[i] = nil
			if !d.busy {
				// An exchange that has sent anything runs until its commit. So with none running, this claim's write landed
				// after its exchange had given up, and nothing was sent.
				attempt.Claim = Claim{}
			}
			continue
		}

		timer := *watch.timers.timerFor(i, d.State, d.now)
		nextRead, runOut := timer.noteRead(d.now)
		watch.timers[i] = &timer
		if runOut {
			d.abandonClaim(kind)
			continue
		}
		noticeAt := timer.firstSeen.Add(claimNotice)
		if kind != KindImport && !noticeAt.After(d.now) {
			watch.awaiting = true
		}
		watch.wakeAt = Soonest(d.now, watch.wakeAt, nextRead, noticeAt)
	}
	return watch
}

// markClaimAsCopied is for a state that was copied while a process was refreshing the original. That exchange may have sent the
// token, and commits only to the original. So in the copy even that process must treat the claim as another's.
func (a *Attempt) markClaimAsCopied() {
	if a.isClaimed() {
		a.Claim.ID = "copied-" + a.Claim.ID
	}
}

// abandonClaim records another process's exchange as one whose outcome is unknown.
func (d *decider) abandonClaim(kind ExchangeKind) {
	claim := d.Attempt(kind).Claim
	abandoned := commit{
		startedExchange: &startedExchange{kind: kind, claim: claim, facts: d.facts, before: new(*d.State)},
		state:           d.State, target: kind, now: d.now,
		result: Result{
			Outcome: Unknown, Reason: v1alpha1.ReasonAwaitingExchange, Slow: true,
			Detail: "the operator process that began request " + claim.ID + " never stored its result",
		},
	}
	markInDoubt(&abandoned)
	abandoned.noteResend()
	d.Handled.Refresh.add(claim.Request)
}
