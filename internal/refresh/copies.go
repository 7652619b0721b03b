package refresh

import (
	"cmp"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/internal/token"
)

// Two sessions that send one rotating refresh token end each other. That happens when one's state is a copy of the
// other's, as after a restore into another namespace. Of such states, only the one that is ahead may use the tokens.

// Copy is one of several state Secrets that began as one. The original is a Copy too.
type Copy struct {
	Session types.NamespacedName
	// State is nil if the operator may not or cannot read it.
	State     *State
	CreatedAt time.Time
	// Retained is set if the AuthSession is gone.
	Retained bool
}

// CopyKeys returns the keys under which the other copies of this state are found. A state with no ID is matched by
// its tokens.
func (s *State) CopyKeys() []token.Fingerprint {
	if s.ID != "" {
		return []token.Fingerprint{s.ID}
	}
	return s.firstTokens()
}

// IndexKeys returns the keys under which its copies find this state, whether or not they have an ID.
func (s *State) IndexKeys() []token.Fingerprint {
	if s.ID != "" {
		return append(s.firstTokens(), s.ID)
	}
	return s.firstTokens()
}

// firstTokens identifies each family by the oldest of its refresh tokens that is known.
func (s *State) firstTokens() (keys []token.Fingerprint) {
	for _, family := range s.bothFamilies() {
		if family.Refresh.Token != "" {
			keys = append(keys, cmp.Or(family.Source.Import, family.Refresh.Token.Fingerprint()))
		}
	}
	return keys
}

func (s *State) isCopyOf(other *State) bool {
	if s.ID != "" && other.ID != "" {
		return s.ID == other.ID
	}
	return slices.ContainsFunc(s.firstTokens(), func(key token.Fingerprint) bool { return slices.Contains(other.firstTokens(), key) })
}

// isExchanging reports whether the copy has a claim of its own, and not one that was copied with it.
func (c Copy) isExchanging() bool {
	isClaimed := c.State.Current.isClaimed() || c.State.Candidate.isClaimed()
	return isClaimed && c.isOwner()
}

func (c Copy) isOwner() bool { return c.State.Owner == c.Session.String() }

// racesWith reports whether a copy that has come equally far has claimed this token. If c has a claim on its other token, neither
// of the two counts as ahead, and both would send this one.
func (c Copy) racesWith(other Copy, refreshToken token.Value) bool {
	if other.State == nil || !c.State.isCopyOf(other.State) || !other.isOwner() || c.compareProgress(other) != 0 {
		return false
	}
	theirs := other.State.familyWith(refreshToken)
	return theirs != nil && theirs.isClaimed()
}

// compareProgress is positive if c has come further than other.
func (c Copy) compareProgress(other Copy) int {
	ours, theirs := c.State, other.State
	byGeneration := cmp.Or(cmp.Compare(ours.Generation, theirs.Generation), trueFirst(c.isExchanging(), other.isExchanging()))
	byTime := 0
	if !ours.Current.IssuedAt.IsZero() && !theirs.Current.IssuedAt.IsZero() {
		byTime = ours.Current.IssuedAt.Compare(theirs.Current.IssuedAt)
	}
	if !ours.hasGeneration() || !theirs.hasGeneration() {
		return cmp.Or(byTime, byGeneration)
	}
	return cmp.Or(byGeneration, byTime)
}

// isAheadOf is never true for both of two copies.
func (c Copy) isAheadOf(other Copy) bool {
	if progress := c.compareProgress(other); progress != 0 {
		return progress > 0
	}
	if c.isExchanging() {
		// Both have claimed. At least one will see the other's claim, and withdraw its own.
		return false
	}
	// They have come equally far. The one that got there by itself is the original, and failing that the older Secret.
	isMarked := func(c Copy) bool { return c.State.Current.Refresh.Usage.isOutdatedByNewerState() }
	return cmp.Or(
		trueFirst(!isMarked(c), !isMarked(other)),
		trueFirst(c.isOwner(), other.isOwner()),
		other.CreatedAt.Compare(c.CreatedAt),
		cmp.Compare(other.Session.String(), c.Session.String()),
	) > 0
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	default:
		return -1
	}
}

// findOriginal returns the copy that keeps this one from using its tokens, if any. It also writes into c.State what the
// copies that are ahead show about those tokens, because they may be deleted at any time.
func (c Copy) findOriginal(copies []Copy, newID func() string) (original *Copy) {
	var furthest *Copy
	for _, other := range copies {
		switch {
		case other.State == nil:
			// It cannot be compared. If this state names it as the owner, this state is the copy.
			if c.State.Owner == other.Session.String() {
				original = &other
			}
		case !c.State.isCopyOf(other.State):
		case !other.isAheadOf(c):
			c.State.startGenerationAfter(other.State)
		case c.State.hasOwnLogin(other.State):
			// The session was moved here and logged in again. A late commit to the other state, or a restore of it, says
			// nothing about those tokens.
		default:
			// A retained state sends nothing, so a copy with the same tokens may carry on. That is how a session is moved.
			if !other.Retained {
				original = &other
			}
			if furthest == nil || other.isAheadOf(*furthest) {
				furthest = &other
			}
		}
	}
	if furthest != nil && !c.State.catchUp(furthest.State, newID) {
		return cmp.Or(original, furthest)
	}
	return original
}

// catchUp compares the state's refresh tokens with those of a copy that is ahead. If that still has the same tokens, and has
// not risked them since, this state is as good as that one. Otherwise the tokens are marked as UsedByCopy.
func (s *State) catchUp(ahead *State, newID func() string) (caughtUp bool) {
	caughtUp = s.Current.Refresh.Token != "" || s.Candidate.Refresh.Token != ""
	for _, ours := range s.bothFamilies() {
		theirs := ahead.familyWith(ours.Refresh.Token)
		switch {
		case ours.Refresh.Token == "":
		case ours == &s.Candidate && s.hasOwnCandidate(ahead):
			caughtUp = false
		case theirs != nil && ours.knowsEveryExchangeOf(theirs):
			if ours.Refresh.Usage.isOutdatedByNewerState() && ours.Refresh.Usage != theirs.Refresh.Usage {
				// A resend has failed under a mark that is now lifted, so its backoff goes too.
				ours.Failure = Failure{}
			}
			ours.Refresh.Usage, ours.Refresh.ExchangeID, ours.Claim = theirs.Refresh.Usage, theirs.Refresh.ExchangeID, theirs.Claim
		default:
			caughtUp = false
			if ours.Refresh.Usage != UsedByCopy {
				ours.markUsedByNewerState(UsedByCopy, newID())
			}
		}
	}
	if caughtUp && ahead.Generation > s.Generation {
		s.Generation, s.Owner = ahead.Generation, ahead.Owner
	}
	return caughtUp
}

// hasOwnCandidate reports whether the state has taken an import since it was copied.
func (s *State) hasOwnCandidate(original *State) bool {
	imported := s.Candidate.Source.Import
	return imported != "" && !s.Candidate.Refresh.Usage.isOutdatedByNewerState() && original != nil && !original.HasUsed(imported)
}

// hasOwnLogin reports whether the state runs on an import that it has taken since it was copied.
func (s *State) hasOwnLogin(original *State) bool {
	imported := s.Current.Source.Import
	return imported != "" && s.Candidate.Refresh.Token == "" && !original.HasUsed(imported)
}

func (s *State) familyWith(refreshToken token.Value) *TokenFamily {
	for _, family := range s.bothFamilies() {
		if family.Refresh.Token == refreshToken {
			return family
		}
	}
	return nil
}

// knowsEveryExchangeOf reports whether other has no claim and no unknown outcome that f lacks.
func (f *TokenFamily) knowsEveryExchangeOf(other *TokenFamily) bool {
	knowsClaim := !other.isClaimed() || other.Claim.ID == f.Claim.ID
	knowsOutcome := other.Refresh.ExchangeID == "" || other.Refresh.ExchangeID == f.Refresh.ExchangeID
	return knowsClaim && knowsOutcome
}

// isUsedByCopy reports whether another session has gone on with this state's tokens.
func (s *State) isUsedByCopy() bool {
	return s.Current.Refresh.Usage == UsedByCopy || s.Candidate.Refresh.Usage == UsedByCopy
}

// leaveOriginal makes a copy a session of its own, once it has no more use for the original's tokens. Until then they
// are kept, so that it can carry on when the original is gone. They are the original's, so they are not revoked.
func (d *decider) leaveOriginal() (left bool) {
	if d.original == nil && !d.isUsedByCopy() {
		return false
	}
	hasTokens := d.HasTokens()
	keepsCandidate := d.original != nil && d.hasOwnCandidate(d.original.State)
	hasNewImport := slices.ContainsFunc(d.newImports(d.specImport, d.handover), func(offer *Import) bool { return offer.Problem == nil })
	hasOwnLogin := d.facts.Spec.CanLogIn || keepsCandidate || hasNewImport
	if hasTokens && !hasOwnLogin && !d.Handled.Logout.isNew(d.logoutRequest) {
		return false
	}

	if hasTokens {
		d.clearAccess()
		d.End = End{}
	}
	if !keepsCandidate {
		d.Candidate = TokenFamily{}
	}
	d.ID, d.Owner, d.Account, d.LastAccount = "", "", "", LastAccount{}
	d.Current, d.Login.Claim, d.original = TokenFamily{}, Claim{}, nil
	return true
}
