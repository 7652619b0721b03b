package refresh

import "time"

const (
	// claimPatience exceeds ExchangeLimit, so a live owner has had its answer and time to store it.
	claimPatience = 30 * time.Second
	// lastSafeMoment is how long before the access token's expiry the wait on a claim must end.
	lastSafeMoment = 2 * time.Minute
	claimPoll      = 2 * time.Second
	// maxPollGap is the longest time between two reads that still shows the store to be reachable.
	maxPollGap = 3 * claimPoll
	// claimNotice is how long another process's claim stands before the status mentions it.
	claimNotice = 5 * time.Second
)

// Waits times the claims of other processes on this process's own clock, since theirs may differ.
type Waits [len(slots)]wait

type wait struct {
	claim     string
	firstSeen time.Time
	// The store has been reachable from since to lastRead.
	since, lastRead time.Time
}

// interrupt restarts the count. What keeps this process from the store may keep the claim's owner out too.
func (w *Waits) interrupt() {
	for i := range w {
		w[i].since = time.Time{}
	}
}

// countFrom returns when to start counting on a claim. The count comes last, so that an outage just
// before the token's expiry still leaves the owner time to commit.
func (s *State) countFrom(slot Slot) time.Time {
	if slot == SlotLogin || s.Current.Access == "" {
		return time.Time{}
	}
	return s.Current.ExpiresAt.Add(-lastSafeMoment - claimPatience)
}

// counting reports whether the pass must read the store, to know that it is reachable.
func (k *Keeper) counting(s *State) bool {
	for _, slot := range slots {
		if claim := s.attempt(slot).Claim; claim.ID != "" && !k.owns(claim) && !s.countFrom(slot).After(k.clock.Now()) {
			return true
		}
	}
	return false
}

// reviewClaims releases this process's leftover claims, and waits on or abandons those of others.
func (k *Keeper) reviewClaims(s *State, session Session, now time.Time) (progress Progress) {
	for i, slot := range slots {
		attempt, w := s.attempt(slot), &session.Waits[i]
		if attempt.Claim.ID == "" || k.owns(attempt.Claim) {
			*w = wait{}
			if !session.Busy {
				// An exchange that was sent runs until it is settled, so this claim is a write that landed late.
				attempt.Claim = Claim{}
			}
			continue
		}
		if w.claim != attempt.Claim.ID {
			*w = wait{claim: attempt.Claim.ID, firstSeen: now}
		}
		next := s.countFrom(slot)
		if !next.After(now) {
			if w.since.IsZero() || now.Sub(w.lastRead) > maxPollGap {
				w.since = now
			}
			w.lastRead, next = now, now.Add(claimPoll)
			if now.Sub(w.since) >= claimPatience {
				s.abandon(slot, session.Intent, now)
				continue
			}
		}
		notice := w.firstSeen.Add(claimNotice)
		progress.Awaiting = progress.Awaiting || slot != SlotImport && !notice.After(now)
		progress.WakeAt = Soonest(now, progress.WakeAt, next, notice)
	}
	return progress
}
