package refresh

import (
	"cmp"
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
)

// deletionWait is how long a deletion waits for the provider.
const deletionWait = 30 * time.Second

// Deletion is what a process knows of an AuthSession that is being deleted under Delete or Revoke.
type Deletion struct {
	Session *v1alpha1.AuthSession
	// Store has just read Stored from the API server. That is nil if there is none.
	Store   Store
	Stored  *State
	Cluster Cluster
	// Busy is set while this process has an exchange or a revocation running for the session.
	Busy bool
}

// DeletionStep is what a deletion does next. Unless it has to wait, the state is deleted and the finalizer removed.
type DeletionStep struct {
	// Revoke has the tokens to revoke now. The caller tells Sent once that has begun.
	Revoke []TokenFamily
	// WaitUntil is when the deletion goes on in any case.
	WaitUntil time.Time
	// Warning says why tokens are not revoked.
	Warning *Problem
}

var (
	revocationTimedOut = Problemf(v1alpha1.EventRevocationFailed,
		"The provider did not end the session in time. It may still be alive there.")
	tokensUnknown = Problemf(v1alpha1.EventRevocationFailed,
		"The state Secret was lost or moved, so the provider was not told. Unless the session runs elsewhere, end it at the provider.")
	tokensCopied = Problemf(v1alpha1.ReasonDuplicateSession,
		"Another session has a copy of the state, and revoking these tokens could end it, so the provider was not told.")
)

// PlanDeletion decides the next step of a deletion. An exchange that is still out when the state is gone drops or
// revokes its tokens itself.
func (r *Revocations) PlanDeletion(ctx context.Context, d Deletion, now time.Time) (DeletionStep, error) {
	// The AuthSession may be gone already, and the state that was just read may be that of a new one with its name.
	if live, err := d.Cluster.Session(ctx); err != nil || live.UID != d.Session.UID {
		return DeletionStep{}, cmp.Or(err, ErrConflict)
	}
	r.deadline = cmp.Or(r.deadline, now.Add(deletionWait))
	inTime, wait := now.Before(r.deadline), DeletionStep{WaitUntil: r.deadline}
	if d.Session.Spec.DeletionPolicy != v1alpha1.DeletionRevoke {
		// A first claim may still be on its way to the API server, and would create a state after this deletion.
		if d.Busy && d.Stored == nil && inTime {
			return wait, nil
		}
		return DeletionStep{}, nil
	}
	if d.Busy && inTime {
		return wait, nil
	}

	own, copied, err := r.unsent(ctx, d)
	var warning *Problem
	stateMissing := d.Stored == nil && d.Session.Status.ExpiresAt != nil
	stateLost := d.Stored != nil && d.Stored.Lost
	switch {
	case err != nil && inTime:
		return DeletionStep{}, err
	case len(own) > 0 && inTime:
		wait.Revoke = own
		return wait, nil
	case len(own) > 0 || d.Busy || err != nil:
		warning = revocationTimedOut
	case len(r.sent) > 0:
	case copied:
		warning = tokensCopied
	case stateMissing || stateLost:
		warning = tokensUnknown
	}
	if r.finished {
		return DeletionStep{}, nil
	}
	r.finished = true
	return DeletionStep{Warning: warning}, nil
}

// Sent notes that a deletion has begun to revoke the tokens.
func (r *Revocations) Sent(families []TokenFamily) {
	for _, family := range families {
		r.sent = append(r.sent, family.Fingerprint())
	}
}

// unsent returns the session's own tokens, stored or remembered, that have not been sent for revocation. copied is set
// if it has left some out because they are another session's.
func (r *Revocations) unsent(ctx context.Context, d Deletion) (own []TokenFamily, copied bool, err error) {
	last := r.last
	if d.Stored != nil || d.Session.Spec.Suspend {
		last = nil
	}
	for _, state := range []*State{d.Stored, last, r.lost} {
		if state == nil || !state.HasTokens() {
			continue
		}
		runsElsewhere, err := d.runsElsewhere(ctx, state)
		if err != nil {
			return nil, false, err
		}
		if runsElsewhere {
			// The next try may come after the state has been deleted, and must not revoke these tokens from memory.
			copied, r.last = true, nil
			continue
		}
		own = append(own, without(state.Families(), own)...)
	}
	if d.Stored != nil && !copied {
		r.last = d.Stored
	}
	return slices.DeleteFunc(own, func(family TokenFamily) bool { return slices.Contains(r.sent, family.Fingerprint()) }), copied, nil
}

// runsElsewhere reports whether another session has the right to a state's tokens.
func (d Deletion) runsElsewhere(ctx context.Context, state *State) (bool, error) {
	copies, err := d.Cluster.Copies(ctx, state.CopyKeys())
	if err != nil {
		return false, err
	}
	self := types.NamespacedName{Namespace: d.Session.Namespace, Name: d.Session.Name}
	ours := Copy{Session: self, State: new(*state), CreatedAt: d.Store.CreatedAt()}
	// A state that is only in memory may have been moved to another namespace. So it yields even to a copy that is not ahead,
	// but has come equally far.
	wasMoved := state != d.Stored && slices.ContainsFunc(copies, func(other Copy) bool {
		if other.State == nil {
			return true
		}
		return state.isCopyOf(other.State) && other.compareProgress(ours) >= 0
	})
	// The marks that findOriginal makes are never stored here, so they need no real ID.
	anyID := func() string { return "unused" }
	return wasMoved || ours.findOriginal(copies, anyID) != nil || ours.State.isUsedByCopy(), nil
}

// Discarded reports whether the state of an AuthSession, as it was last seen, is no longer wanted. live has its name
// now, and is nil if nothing does. Under Delete and Revoke, a new AuthSession of that name is another session.
func Discarded(lastSeen, live *v1alpha1.AuthSession) bool {
	if live != nil && live.UID == lastSeen.UID {
		return !live.DeletionTimestamp.IsZero() && live.Spec.DeletionPolicy != v1alpha1.DeletionRetain
	}
	return lastSeen.Spec.DeletionPolicy != v1alpha1.DeletionRetain
}
