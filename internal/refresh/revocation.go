package refresh

import (
	"cmp"
	"slices"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// Revocations says what one process has yet to revoke for one AuthSession. Those tokens have left the state, so this
// cannot be stored. Losing it loses only a revocation.
type Revocations struct {
	// loggedOut has the tokens of the logout logoutRequest, until its write is known to have landed.
	loggedOut     []TokenFamily
	logoutRequest string

	// A namespace's objects are deleted in any order, so the state may be gone before the AuthSession's deletion can revoke
	// it. So under the policy Revoke, last is the state as it was last read, and lost is one that was deleted or put back.
	last, lost *State
	// deadline is when a deletion stops waiting for the provider.
	deadline time.Time
	// sent identifies the tokens that a deletion has sent for revocation.
	sent []token.Fingerprint
	// finished is set once a deletion has only the state and the finalizer left to remove, which may take many tries.
	finished bool
}

// Logout is a logout request, with the tokens to revoke.
type Logout struct {
	Request  string
	Families []TokenFamily
}

func (r *Revocations) noteLogout(logout *Logout) {
	if logout == nil {
		return
	}
	r.logoutRequest = logout.Request
	r.loggedOut = append(without(r.loggedOut, logout.Families), logout.Families...)
}

// takeStoredLogout returns a logout once the stored state shows it.
func (r *Revocations) takeStoredLogout(stored *State) *Logout {
	if !slices.Contains(stored.Handled.Logout, r.logoutRequest) {
		return nil
	}
	// Some providers give a later login the same token again. Revoking that would end the new session.
	logout := &Logout{Request: r.logoutRequest, Families: without(r.loggedOut, stored.Families())}
	r.loggedOut, r.logoutRequest = nil, ""
	return logout
}

// without removes from families those that have the same token as one of the others.
func without(families, others []TokenFamily) []TokenFamily {
	return slices.DeleteFunc(families, func(family TokenFamily) bool {
		return slices.ContainsFunc(others, func(other TokenFamily) bool { return other.Fingerprint() == family.Fingerprint() })
	})
}

// rememberForDeletion notes the state that a reconcile has found. replaced is set if the one before it was deleted or put back.
func (r *Revocations) rememberForDeletion(state State, replaced bool, facts *Facts, original *Copy) {
	if facts.Spec.DeletionPolicy != v1alpha1.DeletionRevoke || original != nil {
		r.last, r.lost = nil, nil
		return
	}
	// A session is moved by suspending it and taking its state away. Those tokens run elsewhere, and must not be revoked.
	if replaced && !facts.Spec.Suspended && r.last != nil && r.last.HasTokens() {
		r.lost = r.last
	}
	r.last = new(state)
}

// Orphans returns the tokens of an exchange that a logout or a deletion could not revoke, because they did not exist
// yet. policy is the session's deletion policy.
func (r Report) Orphans(spec *Spec, policy v1alpha1.DeletionPolicy) []TokenFamily {
	result := r.Result
	logoutRevokes := r.LoggedOut && !r.NoRevoke
	deletionRevokes := r.Discarded && policy == v1alpha1.DeletionRevoke
	if wanted := logoutRevokes || deletionRevokes; !wanted || result.Tokens == (Tokens{}) {
		return nil
	}
	family := result.Tokens.Family()
	family.Access.ExpiresAt = result.SentAt.Add(cmp.Or(result.Lifetime, spec.DefaultLifetime))
	family.Source = Source{Origin: spec.Origin, Endpoint: result.Endpoint, RevocationOrigin: spec.RevocationOrigin}
	family.Source.Realm, family.Server = spec.Realm, result.Server
	return []TokenFamily{family}
}
