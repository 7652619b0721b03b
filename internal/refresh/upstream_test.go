package refresh

import (
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
)

const firstAPI, secondAPI v1alpha1.URL = "https://first.example", "https://second.example"

func TestReconcile_LetsATokenGoToANewUpstreamOnlyIfTheSpecStillAsksForThatToken(t *testing.T) {
	for name, c := range map[string]struct {
		alsoChange func(*Facts)
		follows    bool
	}{
		"only the upstream":             {func(*Facts) {}, true},
		"the audience":                  {func(f *Facts) { f.Inputs.LoginSettings.Params = "second" }, false},
		"the scopes":                    {func(f *Facts) { f.Inputs.LoginSettings.Scopes = "second" }, false},
		"the MCP server":                {func(f *Facts) { f.Inputs.LoginSettings.Resource = "second" }, false},
		"the provider":                  {func(f *Facts) { f.Spec.Origin = "https://other.example" }, false},
		"an input is missing":           {func(f *Facts) { f.Inputs.LoginSettings = LoginSettings{} }, false},
		"the login's Secret is missing": {func(f *Facts) { f.Inputs.LoginSettings.User, f.Inputs.LoginBlocked = "", &Problem{} }, false},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.in.Spec.Upstream, f.in.Inputs.LoginSettings = firstAPI, LoginSettings{Client: "client", User: "robot"}
			f.pass()
			f.Expect(f.stored.Current.MayGoTo(firstAPI)).To(BeTrue())

			f.in.Spec.Upstream = secondAPI
			c.alsoChange(&f.in)
			f.pass()
			f.Expect(f.stored.Current.MayGoTo(secondAPI)).To(Equal(c.follows))
			f.Expect(f.stored.Current.MayGoTo(firstAPI)).To(Equal(!c.follows))
		})
	}
}

func TestRun_StoresTheUpstreamWithTheTokenOfALogin(t *testing.T) {
	f := machineLogin(t)
	f.in.Spec.Upstream, f.in.Inputs.LoginSettings = firstAPI, LoginSettings{Client: "client"}
	f.pass()
	f.in.Spec.Upstream, f.in.Inputs.LoginSettings.Params = secondAPI, "second"
	f.Expect(f.exchange(&call{result: accessOnly("new")})).To(HaveField("Stored", true))
	f.Expect(f.stored.Current.MayGoTo(secondAPI)).To(BeTrue())
}

func TestRun_KeepsTheUpstreamWhenTheRefreshTokenIsErased(t *testing.T) {
	f := newFixture(t)
	f.in.Spec.Upstream, f.in.Spec.CanLogIn, f.in.Inputs.ProviderSettings = firstAPI, true, "settings"
	f.stored.WorkingSettings = "settings"
	f.Expect(f.exchange(&call{result: Result{Outcome: Rejected, Reason: v1alpha1.ReasonRefreshTokenRejected, Cause: CauseTokenDead}})).
		To(HaveField("Stored", false))
	f.Expect(f.stored.Current.Tokens()).To(And(HaveField("Refresh", BeEmpty()), HaveField("Access", Not(BeEmpty()))))
	f.Expect(f.stored.Current.MayGoTo(firstAPI)).To(BeTrue())
}

func TestRun_SendsATokenFromARefreshWithTheNextAudienceNowhere(t *testing.T) {
	f := newFixture(t)
	f.in.Spec.Upstream, f.in.Inputs.LoginSettings = firstAPI, LoginSettings{Client: "client"}
	f.pass()
	f.in.Spec.Upstream, f.in.Inputs.LoginSettings.Params = secondAPI, "second"
	f.Expect(f.exchange(&call{result: granted("r6")})).To(HaveField("Stored", true))
	f.Expect(f.stored.Current.MayGoTo(secondAPI)).To(BeFalse())
	f.Expect(NewPlan(f.stored, &f.in, nil).NextCall.At).To(BeTemporally(">", f.now))

	f.in.Spec.Upstream, f.in.Inputs.LoginSettings.Params = firstAPI, ""
	f.pass()
	f.Expect(f.stored.Current.MayGoTo(firstAPI)).To(BeFalse())
	f.Expect(NewPlan(f.stored, &f.in, nil).NextCall).To(Equal(ScheduledCall{Kind: KindRefresh}))
	f.Expect(f.exchange(&call{result: granted("r7")})).To(HaveField("Stored", true))
	f.Expect(f.stored.Current.MayGoTo(firstAPI)).To(BeTrue())
	f.Expect(NewPlan(f.stored, &f.in, nil).NextCall.At).To(BeTemporally(">", f.now))
}
