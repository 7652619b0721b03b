package refresh

import (
	"context"
	"errors"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

var (
	deadToken = Result{Outcome: Rejected, Reason: v1alpha1.ReasonRefreshTokenRejected, Cause: CauseTokenDead}
	refusal   = Result{Outcome: Rejected, Reason: v1alpha1.ReasonRefreshTokenRejected}
)

func TestARefreshTokenIsErasedOnlyOnEvidence(t *testing.T) {
	for name, c := range map[string]struct {
		result          Result
		settings        token.Fingerprint
		refresh, access token.Value
	}{
		"the token is dead":                  {deadToken, "provider", "", ""},
		"dead, under settings that are new":  {deadToken, "typo", "r5", ""},
		"a refusal about something else":     {refusal, "provider", "r5", ""},
		"a wrong setting":                    {Result{Outcome: Misconfigured}, "provider", "r5", "a-r5"},
		"an outage":                          {Result{Outcome: Transient}, "provider", "r5", "a-r5"},
		"no answer":                          {Result{Outcome: Unknown}, "provider", "r5", "a-r5"},
		"a failure that has rotated even so": {Result{Outcome: Misconfigured, Tokens: Tokens{Refresh: "r6"}}, "provider", "r6", "a-r5"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.in.Inputs.ProviderSettings = c.settings
			f.Expect(f.exchange(&call{result: c.result})).Error().NotTo(HaveOccurred())
			f.Expect(string(f.stored.Current.Refresh.Token)).To(BeEquivalentTo(c.refresh))
			f.Expect(string(f.stored.Current.Access.Token)).To(BeEquivalentTo(c.access))
		})
	}
}

func TestARejectedTokenThatWasKeptIsSentAgainOnlyForAReason(t *testing.T) {
	for name, give := range map[string]func(*fixture, *TokenFamily){
		"a resend":         func(f *fixture, kept *TokenFamily) { f.in.Requests.Resend = kept.Failure.ResendID },
		"a changed Secret": func(f *fixture, _ *TokenFamily) { f.in.Inputs.Fingerprint = "other inputs" },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.Expect(f.exchange(&call{result: refusal})).Error().NotTo(HaveOccurred())
			f.Expect(f.due()).To(BeEmpty())
			give(f, &f.stored.Current)
			f.Expect(f.due()).To(Equal(KindRefresh))
		})
		t.Run(name+", for an import", func(t *testing.T) {
			f := newFixture(t)
			f.in.Inputs.Import = &Import{Tokens: Tokens{Refresh: "new"}}
			f.Expect(f.exchange(&call{result: refusal})).Error().NotTo(HaveOccurred())
			f.Sleep(2 * importFailureShown)
			f.Expect(f.exchange(&call{result: granted("r6")})).To(HaveField("Stored", true), "the working session carries on")
			f.Expect(f.stored.Imports.Failure.Reason).To(Equal(v1alpha1.ReasonImportRejected))
			give(f, &f.stored.Candidate)
			f.Expect(f.due()).To(Equal(KindImport))
		})
	}
}

func TestARejectedSessionKeepsItsAccessTokenWhileALoginFollows(t *testing.T) {
	for name, c := range map[string]struct {
		login    Result
		access   token.Value
		revision int64
	}{
		"the login works":       {granted("new"), "a-new", 6},
		"the provider is down":  {Result{Outcome: Transient}, "a-r5", 5},
		"the password is wrong": {Result{Outcome: Rejected}, "", 6},
		"a setting is wrong":    {Result{Outcome: Misconfigured}, "", 6},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.in.Spec.CanLogIn = true
			f.Expect(f.exchange(&call{result: deadToken})).Error().NotTo(HaveOccurred())
			f.Expect(f.stored.Current.Tokens()).To(Equal(Tokens{Access: "a-r5"}))
			f.Expect(f.exchange(&call{result: c.login})).Error().NotTo(HaveOccurred())
			f.pass()
			f.Expect([]any{f.stored.Current.Access.Token, f.stored.Revision}).To(Equal([]any{c.access, c.revision}))
		})
	}
}

func TestALateReplyIsStoredUnlessTheSessionHasMovedOn(t *testing.T) {
	newSession := &State{ID: "another", Lost: true}
	for name, c := range map[string]struct {
		meanwhile *State
		discarded bool
		want      token.Value
	}{
		"the state is deleted":                 {nil, false, "r6"},
		"the state is rolled back":             {working(shop, 3, "r3"), false, "r6"},
		"the state is lost, and made again":    {&State{Lost: true}, false, "r6"},
		"a newer login has replaced it":        {working(shop, 7, "other"), false, "other"},
		"a new AuthSession has taken the name": {newSession, true, ""},
		"it has, and the state was put back":   {working(shop, 5, "r5"), true, "r6"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.Expect(f.exchange(&call{result: granted("r6"), discarded: c.discarded, meanwhile: func() { f.stored = c.meanwhile }})).Error().NotTo(HaveOccurred())
			f.Expect(string(f.stored.Current.Refresh.Token)).To(BeEquivalentTo(c.want))
		})
	}
}

func TestALateReplyForARejectedTokenReplacesNoWorkingSession(t *testing.T) {
	for kind, want := range map[ExchangeKind][]string{KindRefresh: {"other"}, KindImport: {"other", "late"}} {
		f := newFixture(t)
		sent := f.stored.Current.Refresh.Token
		if kind == KindImport {
			sent, f.in.Inputs.Import = "new", &Import{Tokens: Tokens{Refresh: "new"}}
		}
		f.Expect(f.exchange(&call{result: granted("late"), meanwhile: func() {
			f.stored = with(working(shop, 9, "other"), func(s *State) { s.Imports.Failure.Token = sent.Fingerprint() })
		}})).Error().NotTo(HaveOccurred())
		f.Expect(refreshTokens(f.stored.Families())).To(Equal(want))
	}
}

func TestAnUnknownOutcomeReachesAStateThatWasPutBackToBeforeTheClaim(t *testing.T) {
	f := newFixture(t)
	before := *f.stored
	f.Expect(f.exchange(&call{result: Result{Outcome: Unknown}, meanwhile: func() { f.stored = &before }})).Error().NotTo(HaveOccurred())
	f.Expect(f.due()).To(BeEmpty())
}

func TestCommit_DoesNotUndoALogoutWhoseStateWasDeleted(t *testing.T) {
	for name, replace := range map[string]func(*fixture){
		"the state is missing":     func(f *fixture) { f.stored = nil },
		"an older one is in place": func(f *fixture) { f.stored = working(shop, 3, "r3") },
		"it has been made again": func(f *fixture) {
			f.stored = &State{Lost: true, Handled: Handled{Logout: RequestLog{"bye"}}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			report, err := f.exchange(&call{result: granted("r6"), meanwhile: func() {
				f.in.Observed.Status.LastHandledLogoutRequest = "bye"
				replace(f)
			}})
			f.Expect(err).NotTo(HaveOccurred())
			f.Expect(report.Stored).To(BeFalse())
		})
	}
}

func TestCommit_HoldsATokenWhoseAbandonedExchangeWasAnUnreadableSuccess(t *testing.T) {
	f := newFixture(t)
	f.in.Spec.Hold = false
	abandon := func() {
		f.stored = with(f.stored, func(s *State) {
			s.Current.Refresh.markUnknownOutcome(s.Current.Claim.ID, false)
			s.Current.Claim, s.Generation = Claim{}, s.Generation+1
		})
	}
	f.Expect(f.exchange(&call{result: Result{Outcome: Unknown, Cause: CauseUnreadable}, meanwhile: abandon})).Error().NotTo(HaveOccurred())
	f.Expect(f.due()).To(BeEmpty())
}

// forbidden has lost its Role just as the claim's write broke off.
type forbidden struct{ *fixture }

func (forbidden) Save(context.Context, State) error    { return errors.New("no answer") }
func (forbidden) Load(context.Context) (*State, error) { return nil, ErrForbidden }

func TestAnExchangeThatHasSentNothingEndsWithTheOperatorsRights(t *testing.T) {
	f, c := newFixture(t), &call{}
	progress, in := f.pass()
	_, err := f.core.Run(t.Context(), Exchange{Store: forbidden{f}, State: *progress.State, Kind: KindRefresh, Facts: in, Cluster: f, Provider: c, Observer: c})
	f.Expect(err).To(HaveOccurred())
	f.Expect(c.sent).To(BeZero())
}

func TestApplyResult_RepeatedKeepsALaterTokenOfTheWrongAccountsImport(t *testing.T) {
	f := newFixture(t)
	f.stored.Candidate = Tokens{Refresh: "r1"}.Family()
	f.stored.Candidate.Source.Import = token.Value("r1").Fingerprint()
	exchange, state := startExchange("us-1", KindImport, f.stored, &f.in), *f.stored
	result := Result{Outcome: Rejected, Reason: v1alpha1.ReasonWrongAccount, Tokens: Tokens{Refresh: "r2"}}
	f.Expect(exchange.applyResult(&state, result, "", f.now)).To(BeTrue())

	state.Candidate.Refresh.Token = "r3"
	f.Expect(exchange.applyResult(&state, result, "", f.now)).To(BeFalse())
	f.Expect(state.Candidate.Refresh.Token).To(BeEquivalentTo("r3"))
}

func TestRun_MakesNoFirstLoginForASessionThatIsBeingDeleted(t *testing.T) {
	f, login := newFixture(t), &call{result: granted("r1")}
	f.stored, f.in.Observed, f.in.Spec.CanLogIn, f.deleting = nil, Observed{}, true, true
	_, err := f.core.Run(t.Context(), Exchange{Store: f, Kind: KindLogin, Facts: &f.in, Cluster: f, Provider: login, Observer: login})
	f.Expect(err).To(MatchError(ErrConflict))
	f.Expect(login.sent).To(BeZero())
}
