package refresh

import (
	"strings"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// Observed is what the status and the token Secret show about a session. They outlast a state Secret that is deleted or
// put back to an older version, so they can show that it was.
type Observed struct {
	// Status is the session's. Only the operator writes it, so it can be trusted.
	Status v1alpha1.AuthSessionStatus
	// SpecChanged is set if the status was written for an earlier generation of the spec.
	SpecChanged bool
	// PublishedRevision, SpentImport and SignedRecord are from the token Secret, which a workload may be able to write.
	// The revision is zero if there is no such Secret.
	PublishedRevision int64
	SpentImport       token.Fingerprint
	SignedRecord      string
	// HasPublishedToken is set if the token Secret has an access token.
	HasPublishedToken bool
	// StateDamaged is set when there is a state Secret with no readable state.
	StateDamaged bool
}

func (o *Observed) revision() int64 { return max(o.Status.Revision, o.PublishedRevision) }

// causeIs reports whether the status gives this reason for its phase.
func (o *Observed) causeIs(reason string) bool {
	cause := o.Status.Cause()
	return cause != nil && cause.Reason == reason
}

// publishedUntil returns when the access token in the token Secret expires, or zero if there is none.
func (o *Observed) publishedUntil() time.Time {
	if o.PublishedRevision == 0 || o.Status.ExpiresAt == nil {
		return time.Time{}
	}
	return o.Status.ExpiresAt.Time
}

// sawAnotherState reports whether the status is about a state that this one has replaced, or that is lost.
func (o *Observed) sawAnotherState(s *State) bool {
	namesAnother := o.Status.ObservedState != "" && s.generationIn(o.Status.ObservedState) == 0
	return s.Lost || namesAnother
}

// RolledBack reports whether there has been a later state than this one. A cache that lags gives that impression too.
func (s *State) RolledBack(observed *Observed) bool {
	// Suppose that the latest state is deleted, and put back later. Reporting the loss has cleared the token Secret, which took
	// a revision. So a higher revision shows a later state only if it came with a token.
	status := &observed.Status
	if generation := observed.generationOf(s); generation > 0 && s.hasGeneration() {
		laterTokenPublished := s.Revision < status.Revision && status.ExpiresAt != nil
		return s.Generation < generation || laterTokenPublished
	}
	onlyLossReported := observed.causeIs(v1alpha1.ReasonStateLost) && status.Revision == s.Revision+1
	return s.Revision < status.Revision && !onlyLossReported
}

// recoveredState returns the state with which a session starts, or starts again after losing its own.
func recoveredState(observed *Observed) State {
	status := &observed.Status
	// A copy that never published a token has left no record in the status, but the original has spent its import.
	wasCopy := observed.causeIs(v1alpha1.ReasonDuplicateSession)
	state := State{
		Revision: observed.revision(),
		Lost:     observed.revision() > 0 || status.ObservedState != "" || observed.StateDamaged || wasCopy,
	}
	state.Handled.Refresh.add(status.LastHandledRefreshRequest)
	state.Handled.Logout.add(status.LastHandledLogoutRequest)
	state.recallImports(observed)
	return state
}

// unknownDigest matches no Secret's data, and tells a recovered state from one that an earlier release has stored.
const unknownDigest token.Fingerprint = "unknown"

// recallImports notes the imports that a lost state has taken, so that they are not taken again.
func (s *State) recallImports(observed *Observed) {
	if spent := observed.SpentImport; spent != "" && !s.HasUsed(spent) {
		s.Imports.FromSpec, s.Imports.Used = spent, appendBounded(s.Imports.Used, spent, importsRemembered)
		s.Imports.noteAccepted(spent)
		s.Imports.Digest = unknownDigest
	}
	if login := observed.Status.LastLogin; login != nil {
		s.Handled.Login.add(login.Request)
	}
}

// markRolledBack keeps a state that was put back from sending or publishing what has been replaced since.
func (s *State) markRolledBack(facts *Facts, newID func() string) {
	observed := &facts.Observed
	// Ask this first: the rest of this function hides the rollback.
	distrusted := s.distrustsLastToken(facts)
	newest := observed.newestRecord(s)
	for _, family := range s.bothFamilies() {
		// The token has been replaced, unless the newest state still had it, as with a provider that does not rotate.
		usage := Replaced
		if strings.HasSuffix(newest, "."+s.publicTokenID(family.Refresh.Token)) {
			usage = RolledBack
		}
		family.markUsedByNewerState(usage, newID())
	}
	s.Login.Claim = Claim{}
	s.recallImports(observed)
	if s.Revision < observed.revision() {
		// The token Secret has a newer access token, and keeps it until that expires.
		s.dropAccess()
		s.Candidate.Access = Access{}
		s.Revision, s.Lost = observed.revision(), true
		s.Withheld = distrusted
		if s.Publishable() {
			// The token is withheld, or the session had ended in this state. So the token Secret is cleared.
			s.Revision++
		}
	}
}

// Suspect is an import that a lost state may have taken.
type Suspect struct {
	// Token is empty if the import Secret could not be read then, and so stands for whatever it turns out to hold.
	Token token.Fingerprint `json:"token,omitempty"`
	// Exchange is the ID under which its refresh token is held back. It is empty if that is known to be unspent.
	Exchange string `json:"exchange,omitempty"`
}

// suspectImport notes the spec's import when a state that may have taken it is gone. Only the token Secret can say that
// it is still unspent.
func (d *decider) suspectImport() {
	offer, observed := d.specImport, &d.facts.Observed
	if offer == nil {
		return
	}
	nothingToSend := offer.Refresh == "" || d.HasUsed(offer.Fingerprint())
	if offer.Problem == nil && nothingToSend {
		return
	}
	d.Imports.Suspect = Suspect{Token: offer.Fingerprint()}
	// In any other phase, the token Secret may not have been written since the import was sent.
	wasActive := observed.Status.Phase == v1alpha1.PhaseActive || observed.Status.Phase == ""
	if tokenSecretIsCurrent := wasActive && observed.PublishedRevision > 0; !tokenSecretIsCurrent {
		d.Imports.Suspect.Exchange = d.newID()
	}
}

// distrust keeps a suspect import from bringing back tokens that may have been replaced.
func (s Suspect) distrust(family *TokenFamily) {
	standsForAnyImport := s.Token == "" && s.Exchange != ""
	if family.Source.Import != s.Token && !standsForAnyImport {
		return
	}
	family.Access = Access{}
	if s.Exchange != "" {
		family.markUsedByNewerState(StateLost, s.Exchange)
	}
}

// catchUpWithStatus is for a state that is the latest, but knows less than the status and the token Secret.
func (s *State) catchUpWithStatus(observed *Observed) {
	if observed.revision() > s.Revision {
		// The state was lost and put back, or someone raised the token Secret's annotation. Revisions must still rise.
		s.Revision = observed.revision() + 1
	}
	if s.HasTokens() && !s.Lost {
		// A state may be moved to an AuthSession that was logged out earlier. That old request must not log this state out.
		s.Handled.Logout.add(observed.Status.LastHandledLogoutRequest)
	}
}
