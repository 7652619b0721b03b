package refresh

import (
	"testing"
	"time"

	. "github.com/onsi/gomega"
)

func claimed(s *State)     { s.Current.Claim.ID = "them-1" }
func unconfirmed(s *State) { s.Current.Refresh.markUnknownOutcome("them-1", false) }
func uncounted(s *State)   { s.Generation = 0 }

func TestOnlyTheStateThatIsAheadUsesItsTokens(t *testing.T) {
	const (
		carriesOn = "carries on"
		waits     = "waits, and carries on once the other state is gone"
		behind    = "sends nothing, even once the other state is gone"
	)
	original, copied := working(shop, 5, "r5"), working(staging, 5, "r5")
	for name, c := range map[string]struct {
		ours, theirs *State
		retained     bool
		want         string
	}{
		"the original of a fresh copy":                   {original, original, false, carriesOn},
		"the original of an old copy":                    {original, working(shop, 2, "r2"), false, carriesOn},
		"the original of a copy read during a refresh":   {original, with(original, claimed), false, carriesOn},
		"the original of a copy read after a 500":        {original, with(working(shop, 4, "r5"), unconfirmed), false, carriesOn},
		"a session that was moved after a 500":           {working(shop, 6, "r5"), with(copied, unconfirmed), true, carriesOn},
		"a state with another ID":                        {original, with(working(staging, 9, "r9"), func(s *State) { s.ID = "other" }), false, carriesOn},
		"a fresh copy":                                   {copied, copied, false, waits},
		"a fresh copy of a retained state":               {copied, copied, true, carriesOn},
		"an old copy of a token that does not rotate":    {copied, working(staging, 9, "r5"), false, waits},
		"the same, of a retained state":                  {copied, working(staging, 9, "r5"), true, carriesOn},
		"an old copy":                                    {copied, working(staging, 6, "r6"), false, behind},
		"an old copy of a retained state":                {copied, working(staging, 6, "r6"), true, behind},
		"a copy whose original is refreshing":            {copied, with(copied, claimed), false, behind},
		"a copy whose original had no answer":            {copied, with(working(staging, 6, "r5"), unconfirmed), true, behind},
		"the old place of a session that was moved":      {original, working(staging, 6, "r6"), false, behind},
		"an earlier release's original":                  {with(original, uncounted), working(shop, 2, "r2"), false, carriesOn},
		"an earlier release's old copy":                  {with(copied, uncounted), with(working(staging, 6, "r6"), uncounted), false, behind},
		"a copy of a state that the operator can't read": {copied, nil, false, waits},
		"the original of a state that it can't read":     {original, nil, false, carriesOn},
	} {
		for _, hold := range []bool{true, false} {
			t.Run(name, func(t *testing.T) {
				f := newFixture(t)
				f.stored, f.in.Spec.Hold, f.in.Observed = c.ours, hold, Observed{}
				f.copies = []Copy{{Session: staging, State: c.theirs, CreatedAt: start.Add(time.Minute), Retained: c.retained}}
				beside := f.due()
				f.copies = nil
				got := map[[2]ExchangeKind]string{{KindRefresh, KindRefresh}: carriesOn, {"", KindRefresh}: waits, {"", ""}: behind}[[2]ExchangeKind{beside, f.due()}]
				f.Expect(got).To(Equal(c.want))
			})
		}
	}
}

// behindCopy has seen its original refresh.
func behindCopy(t *testing.T) *fixture {
	f := newFixture(t)
	f.stored.Owner, f.copies = staging.String(), []Copy{{Session: staging, State: with(working(staging, 5, "r5"), claimed)}}
	f.Expect(f.due()).To(BeEmpty())
	return f
}

func TestACopyIsNoLongerBehindOnceTheOriginalShowsItsTokenUnspent(t *testing.T) {
	f := behindCopy(t)
	f.copies = []Copy{{Session: staging, State: working(staging, 6, "r5"), Retained: true}}
	f.Expect(f.due()).To(Equal(KindRefresh))
}

func TestASuspendedCopyNotesThatItIsBehind(t *testing.T) {
	f := newFixture(t)
	f.in.Spec.Suspended, f.copies = true, []Copy{{Session: staging, State: working(staging, 6, "r6")}}
	f.pass()
	f.in.Spec.Suspended, f.copies = false, nil
	f.Expect(f.due()).To(BeEmpty())
}

func TestAPersonMayResendACopysTokenOnlyOnceTheOriginalIsGone(t *testing.T) {
	f := behindCopy(t)
	f.in.Requests.Resend = f.stored.Current.Refresh.ExchangeID
	f.Expect(f.due()).To(BeEmpty())
	f.copies = nil
	f.Expect(f.due()).To(Equal(KindRefresh))
}

func TestACopyThatIsBehindRevokesNothingAtALogout(t *testing.T) {
	f := behindCopy(t)
	f.copies, f.in.Requests.Logout = nil, "bye"
	progress, _ := f.pass()
	f.Expect(progress.Logout).To(Equal(&Logout{Request: "bye"}))
	f.Expect(f.stored.Families()).To(BeEmpty())
}

func TestACopyThatFallsBehindKeepsALoginOfItsOwn(t *testing.T) {
	f := newFixture(t)
	f.in.Inputs.Import = &Import{Tokens: Tokens{Refresh: "own"}}
	f.pass()
	f.copies = []Copy{{Session: staging, State: working(staging, 9, "r9")}}
	f.Expect(f.due()).To(Equal(KindRefresh))
	f.Expect(refreshTokens(f.stored.Families())).To(Equal([]string{"own"}))
}

func TestAClaimThatCameWithACopyIsNotTakenForALeftoverOfThisProcess(t *testing.T) {
	f := newFixture(t)
	f.stored.Owner, f.stored.Current.Claim.ID = staging.String(), f.core.NewID()
	for range 2 {
		f.Expect(f.due()).To(BeEmpty())
	}
}

func TestAClaimThatCameWithACopyOutlastsARefreshOfTheOtherToken(t *testing.T) {
	f := newFixture(t)
	f.stored.Owner, f.stored.Candidate = staging.String(), Tokens{Refresh: "imported"}.Family()
	f.stored.Candidate.Claim.ID = NewProcess("frozen", nil).NewID()
	f.Expect(f.exchange(&call{result: granted("r6")})).To(HaveField("Stored", true))

	f.core = NewProcess("frozen", f.core.clock)
	f.pass()
	f.Expect(f.stored.Candidate.isClaimed()).To(BeTrue())
}

func TestAnOriginalWhoseCountAnEarlierReleaseHasDroppedStaysAhead(t *testing.T) {
	f := newFixture(t)
	f.stored, f.in.Observed = with(working(shop, 9, "r9"), uncounted), Observed{}
	f.copies = []Copy{{Session: staging, State: working(shop, 5, "r5")}}
	f.Expect(f.exchange(&call{result: granted("r10")})).Error().NotTo(HaveOccurred())
	f.Expect(f.due()).To(Equal(KindRefresh))
}

func TestRun_SendsNothingForASessionThatHasMovedSinceItWasRead(t *testing.T) {
	f, c := newFixture(t), &call{}
	progress, in := f.pass()
	f.copies = []Copy{{Session: staging, State: working(shop, 5, "r5"), CreatedAt: f.CreatedAt().Add(time.Hour)}}
	stale := *in
	stale.UID = "deleted"
	_, err := f.core.Run(t.Context(), Exchange{Store: f, State: *progress.State, Kind: KindRefresh, Facts: &stale, Cluster: f, Provider: c, Observer: c})
	f.Expect(err).To(MatchError(ErrConflict))
	f.Expect([]any{c.sent, f.stored.Current.Claim}).To(Equal([]any{0, Claim{}}))
}

func TestRun_SendsNothingThatACopyHasClaimedWhileItsOwnImportIsClaimed(t *testing.T) {
	f, c := newFixture(t), &call{}
	f.stored.Candidate = Tokens{Refresh: "imported"}.Family()
	f.stored.Candidate.Claim.ID = NewProcess("frozen", nil).NewID()
	f.copies = []Copy{{Session: staging, State: with(working(staging, 5, "r5"), claimed)}}
	_, err := f.core.Run(t.Context(), Exchange{Store: f, State: *f.stored, Kind: KindRefresh, Facts: &f.in, Cluster: f, Provider: c, Observer: c})
	f.Expect(err).To(MatchError(ErrConflict))
	f.Expect(c.sent).To(BeZero())
}

func TestACopyThatClaimsAtTheSameMomentKeepsTheTokenFromBeingSent(t *testing.T) {
	f, c := newFixture(t), &call{}
	progress, in := f.pass()
	f.copies = []Copy{{Session: staging, State: with(working(staging, 5, "r5"), claimed), Retained: true}}
	_, err := f.core.Run(t.Context(), Exchange{Store: f, State: *progress.State, Kind: KindRefresh, Facts: in, Cluster: f, Provider: c, Observer: c})
	f.Expect(err).To(MatchError(ErrConflict))
	f.Expect([]any{c.sent, f.stored.Current.Claim}).To(Equal([]any{0, Claim{}}))
}
