package refresh

import (
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

func TestAStateThatWasPutBackIsToldFromOneThatIsCurrent(t *testing.T) {
	for name, c := range map[string]struct {
		change     func(*fixture)
		rolledBack bool
	}{
		"the latest":                         {func(*fixture) {}, false},
		"an older one":                       {func(f *fixture) { f.stored = working(shop, 4, "r4") }, true},
		"an older one of an earlier release": {func(f *fixture) { f.stored = with(working(shop, 4, "r4"), uncounted) }, true},
		"an older one, by an earlier release's status": {func(f *fixture) { f.stored, f.in.Observed.Status.ObservedState = working(shop, 4, "r4"), "" }, true},
		"one from before an unknown outcome":           {func(f *fixture) { f.stored.Generation-- }, true},
		"the latest, rewritten by an earlier release":  {func(f *fixture) { uncounted(f.stored) }, false},
		"the latest, after its loss was reported":      {func(f *fixture) { f.in.Observed.Status.Revision++ }, false},
		"the same, of an earlier release": {func(f *fixture) {
			uncounted(f.stored)
			f.in.Observed.Status = v1alpha1.AuthSessionStatus{Revision: 6, Conditions: []metav1.Condition{{Type: v1alpha1.ConditionStalled, Reason: v1alpha1.ReasonStateLost}}}
		}, false},
		"the latest, under an edited token Secret": {func(f *fixture) { f.in.Observed.PublishedRevision = 99 }, false},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			c.change(f)
			progress, _ := f.pass()
			f.Expect([]bool{slices.Contains(progress.Events, EventRolledBack), progress.Due == ""}).To(HaveEach(c.rolledBack))
			f.report()
			progress, _ = f.pass()
			f.Expect([]bool{slices.Contains(progress.Events, EventRolledBack), progress.Due == ""}).To(Equal([]bool{false, c.rolledBack}), "the mark is made once, and lasts")
		})
	}
}

func TestAfterARollbackTheNewerAccessTokenStaysPublishedUntilItExpires(t *testing.T) {
	f := newFixture(t)
	hints := &f.in.Observed
	f.stored, hints.Status.ExpiresAt = working(shop, 4, "r4"), &metav1.Time{Time: start.Add(time.Hour)}
	f.Expect(f.stored.MayPublish(&f.in)).To(BeFalse())
	f.pass()
	f.Expect(f.stored.MayPublish(&f.in)).To(BeFalse())

	f.now = start.Add(time.Hour)
	f.pass()
	f.Expect(f.stored.MayPublish(&f.in)).To(BeTrue())
	f.Expect([]any{f.stored.Current.Tokens(), f.stored.Revision}).To(Equal([]any{Tokens{Refresh: "r4"}, int64(6)}))
}

func TestAfterARollbackASessionWithNoTokenSecretEndsAtOnce(t *testing.T) {
	f := newFixture(t)
	hints := &f.in.Observed
	f.stored, hints.Status.ExpiresAt, hints.PublishedRevision = working(shop, 4, "r4"), &metav1.Time{Time: start.Add(time.Hour)}, 0
	f.pass()
	f.Expect(f.stored.End.Reason).To(Equal(v1alpha1.ReasonOutcomeUnknown))
}

func TestRollback_SendsATokenUnderRetryOnlyIfTheNewestStateStillHadIt(t *testing.T) {
	for name, c := range map[string]struct {
		newest   func(*State)
		restored token.Value
		want     ExchangeKind
	}{
		"the token has been replaced":        {func(*State) {}, "r4", ""},
		"the provider does not rotate":       {func(*State) {}, "r5", KindRefresh},
		"the newest state had it, and spent": {func(s *State) { s.Current.Refresh.markUnknownOutcome("x-1", true) }, "r5", ""},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.stored.Generation++
			c.newest(f.stored)
			f.report()
			newest := f.stored
			f.stored, f.in.Spec.Hold = working(shop, 4, c.restored), false
			f.Expect(f.due()).To(Equal(c.want))

			f.report()
			f.stored = newest
			progress, _ := f.pass()
			f.Expect(progress.Events).To(BeEmpty(), "the newest state can still be put back")
		})
	}
}

func TestAnOrphanedTokenSecretIsEmptiedAndNotReady(t *testing.T) {
	for name, c := range map[string]struct {
		observed Observed
		orphaned bool
	}{
		"a deleted AuthSession's":          {Observed{}, true},
		"this one's, whose state was lost": {Observed{Status: v1alpha1.AuthSessionStatus{ExpiresAt: &metav1.Time{}}}, false},
		"the same, with a changed spec":    {Observed{Status: v1alpha1.AuthSessionStatus{ExpiresAt: &metav1.Time{}}, SpecChanged: true}, true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			c.observed.PublishedRevision, c.observed.HasPublishedToken = 5, true
			f.stored, f.in.Observed, f.in.Spec.CanLogIn, f.in.Inputs.LoginBlocked = nil, c.observed, true, &Problem{}
			progress, facts := f.pass()
			f.Expect([]bool{progress.State.MayPublish(facts), !progress.State.VouchesForItsToken(facts), progress.State.Revision == 6}).To(HaveEach(c.orphaned))
		})
	}
}

func TestATokenSecretThatWasPutBackIsEmptiedWhenTheStateIsLost(t *testing.T) {
	f := newFixture(t)
	status := v1alpha1.AuthSessionStatus{Revision: 5, ExpiresAt: &metav1.Time{}}
	f.stored, f.in.Observed = nil, Observed{Status: status, PublishedRevision: 4, HasPublishedToken: true}
	f.Expect(f.published()).To(BeEmpty())
}

func TestReconcile_EmptiesTheTokenSecretIfTheSpecChangesWithARollback(t *testing.T) {
	for specChanged, published := range map[bool]string{true: "", false: "untouched"} {
		f := newFixture(t)
		f.in.Observed.Status.ExpiresAt = &metav1.Time{Time: start.Add(time.Hour)}
		f.stored, f.in.Observed.HasPublishedToken, f.in.Observed.SpecChanged = working(shop, 3, "r3"), true, specChanged
		f.Expect(f.stored.VouchesForItsToken(&f.in)).To(Equal(!specChanged))
		f.Expect(f.published()).To(Equal(published))
	}
}

func TestRun_SendsNoImportFromAStateThatWasCreatedLate(t *testing.T) {
	f := newFixture(t)
	newerStatus := f.in.Observed.Status
	f.stored, f.in.Observed, f.in.Inputs.Import = nil, Observed{}, &Import{Tokens: Tokens{Refresh: "r1"}}
	progress, staleFacts := f.pass()
	f.in.Observed.Status = newerStatus

	refresh := &call{result: granted("r2")}
	_, err := f.core.Run(t.Context(), Exchange{
		Store: f, State: *progress.State, Kind: progress.Due, Facts: staleFacts, Cluster: f, Provider: refresh, Observer: refresh,
	})
	f.Expect(err).To(MatchError(ErrConflict))
	f.Expect(refresh.sent).To(BeZero())
	f.Expect(f.due()).To(BeEmpty())

	f.copies = []Copy{{Session: staging, State: progress.State, Retained: true}}
	f.Expect(f.due()).To(BeEmpty(), "a copy from before the mark does not lift it")
}

func TestAfterALostStateAnImportIsSentOnlyIfItIsKnownToBeUnspent(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*fixture, *Observed)
		sent   bool
	}{
		"the token Secret says that it is unspent":   {func(*fixture, *Observed) {}, true},
		"the token Secret says that it is spent":     {func(f *fixture, h *Observed) { h.SpentImport = f.in.Inputs.Import.Fingerprint() }, false},
		"the token Secret is gone too":               {func(_ *fixture, h *Observed) { h.PublishedRevision = 0 }, false},
		"the token Secret has not been kept current": {func(_ *fixture, h *Observed) { h.Status.Phase = v1alpha1.PhaseSuspended }, false},
		"it is gone, under Retry":                    {func(f *fixture, h *Observed) { h.PublishedRevision, f.in.Spec.Hold = 0, false }, true},
		"there never was an access token":            {func(_ *fixture, h *Observed) { h.PublishedRevision, h.Status.Revision = 0, 0 }, false},
		"there was only a copy of another state": {func(_ *fixture, h *Observed) {
			stalled := metav1.Condition{Type: v1alpha1.ConditionStalled, Reason: v1alpha1.ReasonDuplicateSession}
			*h = Observed{Status: v1alpha1.AuthSessionStatus{Phase: v1alpha1.PhaseLoginRequired, Conditions: []metav1.Condition{stalled}}}
		}, false},
		"there never was a session": {func(_ *fixture, h *Observed) { *h = Observed{} }, true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.stored, f.in.Inputs.Import = nil, &Import{Tokens: Tokens{Refresh: "r1"}}
			c.change(f, &f.in.Observed)
			sent := f.due() == KindRefresh
			f.Expect(sent).To(Equal(c.sent))
		})
	}
}

func TestAnImportSecretThatComesBackAfterAllSecretsWereDeletedIsHeld(t *testing.T) {
	f := newFixture(t)
	f.stored, f.in.Observed.PublishedRevision, f.in.Inputs.Import = nil, 0, &Import{Problem: &Problem{Reason: v1alpha1.ReasonSecretNotFound}}
	f.pass()
	f.report()
	f.in.Inputs.Import = &Import{Tokens: Tokens{Refresh: "r1"}}
	f.Expect(f.due()).To(BeEmpty())
	f.in.Requests.Resend = f.stored.Current.Refresh.ExchangeID
	f.Expect(f.due()).To(Equal(KindRefresh))
}

func TestAfterALostStateAnImportsOldAccessTokenIsNotPublishedAgain(t *testing.T) {
	f := newFixture(t)
	f.stored, f.in.Inputs.Import = nil, &Import{Tokens: Tokens{Access: "a1", Refresh: "r1"}, ExpiresAt: start.Add(time.Hour)}
	f.Expect(f.due()).To(Equal(KindRefresh))
	f.Expect(f.stored.MayPublish(&f.in)).To(BeFalse())
}

func TestRolledBack_BelievesTheTokenSecretOnlyIfItsRecordIsSigned(t *testing.T) {
	g, older, newest := NewWithT(t), working(shop, 5, "r5"), working(shop, 6, "r6")
	g.Expect(older.RolledBack(&Observed{SignedRecord: newest.SignedRecord()})).To(BeTrue())
	g.Expect(newest.RolledBack(&Observed{SignedRecord: newest.SignedRecord()})).To(BeFalse())
	forged := strings.Replace(newest.SignedRecord(), ".6.", ".7.", 1)
	g.Expect(newest.RolledBack(&Observed{SignedRecord: forged})).To(BeFalse())
}
