package refresh

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
)

// After a call, this process may have the only copy of a refresh token. This file repeats the write until it lands.
// commit.go says what is written.

const (
	storePause        = 500 * time.Millisecond
	maxUnclaimedPause = 8 * time.Second
	// writesBeforeGivingUp allows for one write in an outage, a conflict with the next leader, and a failure as the API server recovers.
	writesBeforeGivingUp = 4
	// A write that hangs is cut short and tried again. The limit grows with each try, or a slow API server would never take
	// one. It stays within the time that other processes wait for the claim.
	minStoreTimeout = 2 * time.Second
	maxStoreTimeout = 20 * time.Second
)

// writeResult commits the report's result, for as long as that takes, and notes in the report what became of it.
func (x *runningExchange) writeResult(ctx context.Context, report *Report, start time.Time) {
	// A failure's backoff starts when the call has ended, however long the commit takes.
	ended := x.process.clock.Now()
	writes := 0
	change := func(s *State) (applied bool) {
		writes++
		before := *s
		apply := func() {
			*s = before
			applied = x.applyResult(s, report.Result, x.Observer.RefreshRequest(), ended)
		}
		if panicked := report.containPanic(start, apply); panicked {
			// The result has been cut down to its refresh token, which must still be stored.
			apply()
		}
		return applied
	}
	// A quota or a webhook may refuse the commit of a login with no claim for days. The next leader can repeat that login, so this
	// is no reason to hold up a shutdown. But each later write follows a read, so an outage of the API server is waited out:
	// this login may have ended a token that the next leader stores meanwhile, and only its commit can say so.
	gaveUp := false
	givesUp := func(err error) bool {
		isRefused := writes >= writesBeforeGivingUp || isOffLimits(err)
		gaveUp = x.unclaimed && x.Observer.Stopping() && isRefused
		return gaveUp
	}

	final := x.writeChange(ctx, change, givesUp)
	if gaveUp || final == nil {
		report.Discarded = !gaveUp
		return
	}
	result := &report.Result
	hasNewToken := final.Current.Access.Token == result.Tokens.Access && final.Current.IssuedAt.Equal(result.SentAt)
	report.Stored = result.Outcome == Succeeded && hasNewToken
	report.LoggedOut = final.LoggedOut()
	report.NoRevoke = report.LoggedOut && !x.Facts.Spec.Revokes(final.Handled.Logout.Last())
}

// isOffLimits reports whether the state may not be read, or must be left alone. That ends the retries of an exchange that has
// sent nothing. They would keep the process from stopping, and all that is at stake is a claim that another process has to wait out.
func isOffLimits(err error) bool {
	_, untouchable := errors.AsType[*Problem](err)
	return untouchable || errors.Is(err, ErrForbidden)
}

// writeChange applies a change to the latest state until that is stored or no longer applies. It returns the state as it
// then is, or nil if the session was discarded.
func (x *runningExchange) writeChange(ctx context.Context, change func(*State) (applied bool), givesUp func(error) bool) *State {
	latest, mustReload := &x.claimed, false
	attempt := func(ctx context.Context) (err error) {
		if mustReload {
			if latest, err = x.reload(ctx); latest == nil {
				return err
			}
		}
		if !mustReload && x.unclaimed && x.isFirstLogin() {
			mustReload = true
			if discarded, err := x.Observer.Discarded(ctx); discarded || err != nil {
				latest = nil
				return err
			}
		}
		mustReload = true
		next := *latest
		if !change(&next) {
			return nil
		}
		// If the state was deleted and made again meanwhile, it is still the same session, and must not look like an older one.
		next.ID, next.Generation = cmp.Or(next.ID, x.claimed.ID), max(next.Generation, x.claimed.Generation)
		next.raiseGenerationIfChanged(latest, x.Facts)
		latest = &next
		return x.Store.Save(ctx, next)
	}
	x.retry(ctx, func(ctx context.Context) error {
		err := attempt(ctx)
		if errors.Is(err, ErrConflict) {
			// One conflict is routine, and needs no pause.
			err = attempt(ctx)
		}
		if err != nil {
			x.Observer.CommitFailed(err)
		}
		return err
	}, givesUp)
	return latest
}

// reload returns the state to commit to: the stored one, or the claimed one if that was deleted or put back to an older
// version. With no state and no error, the session was discarded.
func (x *runningExchange) reload(ctx context.Context) (*State, error) {
	stored, loadErr := x.Store.Load(ctx)
	if stored != nil && stored.ID == x.claimed.ID {
		if stored.hasGeneration() && stored.Generation < x.claimed.Generation {
			return x.claimedUnlessLoggedOut(ctx)
		}
		return stored, nil
	}
	// The state is gone, unreadable or another one. That is what a deletion looks like: of the AuthSession, which a new one
	// may have replaced, or of the namespace, which may take the operator's Role first.
	discarded, err := x.Observer.Discarded(ctx)
	if discarded {
		return nil, nil
	}
	if err = cmp.Or(loadErr, err); err != nil {
		return nil, err
	}
	if stored == nil {
		return x.claimedUnlessLoggedOut(ctx)
	}
	// Under Retain, a new AuthSession with this name may carry on with our state. If it has another, these tokens are not its.
	live, err := x.Cluster.Session(ctx)
	if errors.Is(err, ErrConflict) || err == nil && live.UID != x.Facts.UID {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return stored, nil
}

// claimedUnlessLoggedOut stands in for a state that was deleted or put back. That state may have had a logout since the claim,
// which now shows only in the status. Writing the claimed state back would undo it.
func (x *runningExchange) claimedUnlessLoggedOut(ctx context.Context) (*State, error) {
	live, err := x.Cluster.Session(ctx)
	if errors.Is(err, ErrConflict) {
		return &x.claimed, nil
	} else if err != nil {
		return nil, err
	}
	if logout := live.Status.LastHandledLogoutRequest; x.claimed.Handled.Logout.isNew(logout) {
		return &State{End: End{Reason: v1alpha1.ReasonLoggedOut}, Handled: Handled{Logout: RequestLog{logout}}}, nil
	}
	return &x.claimed, nil
}

// retry repeats an operation on the store until it succeeds, or givesUp accepts its error.
func (x *runningExchange) retry(ctx context.Context, operation func(context.Context) error, givesUp func(error) bool) {
	timeout := min(max(2*x.claimTook, minStoreTimeout), maxStoreTimeout)
	pause := storePause
	for {
		limited, cancel := context.WithTimeout(ctx, timeout)
		err := operation(limited)
		timedOut := limited.Err() != nil
		cancel()
		switch {
		case err == nil || givesUp(err):
			return
		case timedOut:
			timeout = min(2*timeout, maxStoreTimeout)
		default:
			x.process.clock.Sleep(pause)
			if x.unclaimed {
				// No claim has shown that the state can be written, so a quota or a policy may refuse this for days.
				pause = min(2*pause, maxUnclaimedPause)
			}
		}
	}
}
