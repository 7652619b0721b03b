package refresh

import (
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/internal/token"
)

// machineLogin has a session that logs in with client credentials for every token.
func machineLogin(t *testing.T) *fixture {
	f := newFixture(t)
	f.stored.Current.Refresh, f.in.Spec.CanLogIn, f.in.Spec.LoginSpendsNothing = Refresh{}, true, true
	return f
}

func accessOnly(value token.Value) Result {
	return Result{Outcome: Succeeded, Tokens: Tokens{Access: value}, Lifetime: time.Hour}
}

func TestRun_ClaimsALoginOnlyForAPassword(t *testing.T) {
	for spendsNothing, claimed := range map[bool]bool{true: false, false: true} {
		f := machineLogin(t)
		f.in.Spec.LoginSpendsNothing = spendsNothing
		login := &call{result: accessOnly("new"), meanwhile: func() { f.Expect(f.stored.Login.isClaimed()).To(Equal(claimed)) }}
		f.Expect(f.exchange(login)).To(HaveField("Stored", true))
	}
}

func TestRun_SettlesARaceOfTwoLoginsWithAThirdThatIsClaimed(t *testing.T) {
	for _, result := range []Result{accessOnly("ours"), {Outcome: Unknown}} {
		f := machineLogin(t)
		theirs := func() {
			f.Sleep(time.Second)
			f.Expect(f.exchange(&call{result: accessOnly("theirs")})).To(HaveField("Stored", true))
		}
		f.Expect(f.exchange(&call{result: result, meanwhile: theirs})).To(HaveField("Stored", false))
		f.Expect(f.published()).To(Equal("theirs"))
		f.Expect(NewPlan(f.stored, &f.in, nil).NextCall).To(Equal(ScheduledCall{Kind: KindLogin}))

		f.Sleep(time.Second)
		third := &call{result: accessOnly("newest"), meanwhile: func() { f.Expect(f.stored.Login.isClaimed()).To(BeTrue()) }}
		f.Expect(f.exchange(third)).To(HaveField("Stored", true))
		f.Expect(NewPlan(f.stored, &f.in, nil).NextCall.At).To(BeTemporally(">", f.now))
	}
}

func TestRun_NotesALoginWithNoAnswerBesideOneThatFailed(t *testing.T) {
	f := machineLogin(t)
	theirs := func() { f.Expect(f.exchange(&call{result: Result{Outcome: Transient}})).Error().NotTo(HaveOccurred()) }
	f.Expect(f.exchange(&call{result: Result{Outcome: Unknown}, meanwhile: theirs})).Error().NotTo(HaveOccurred())
	f.Expect(f.stored.LoginRace).NotTo(BeEmpty())
}

func TestApplyResult_RepeatedNotesNoRaceWithItself(t *testing.T) {
	f := machineLogin(t)
	exchange, state := startExchange("us-1", KindLogin, f.stored, &f.in), *f.stored
	f.Expect(exchange.applyResult(&state, Result{Outcome: Unknown}, "", f.now)).To(BeTrue())
	f.Expect(exchange.applyResult(&state, Result{Outcome: Unknown}, "", f.now)).To(BeFalse())
}

func TestRun_LetsALogoutOrADeletionOvertakeALoginWithNoClaim(t *testing.T) {
	f := machineLogin(t)
	f.stored, f.in.Observed = nil, Observed{}
	f.Expect(f.exchange(&call{result: accessOnly("new"), discarded: true})).To(HaveField("Discarded", true))
	f.Expect(f.stored).To(BeNil())

	f = machineLogin(t)
	logOut := func() {
		f.in.Requests.Logout, f.busy = "bye", true
		f.pass()
	}
	f.Expect(f.exchange(&call{result: accessOnly("new"), meanwhile: logOut})).To(HaveField("LoggedOut", true))
	f.Expect(f.stored.Families()).To(BeEmpty())
}
