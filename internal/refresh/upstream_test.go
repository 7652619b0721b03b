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
		"only the upstream":   {func(*Facts) {}, true},
		"the audience":        {func(f *Facts) { f.Inputs.LoginSettings.Params = "second" }, false},
		"the scopes":          {func(f *Facts) { f.Inputs.LoginSettings.Scopes = "second" }, false},
		"the MCP server":      {func(f *Facts) { f.Inputs.LoginSettings.Resource = "second" }, false},
		"the provider":        {func(f *Facts) { f.Spec.Origin = "https://other.example" }, false},
		"an input is missing": {func(f *Facts) { f.Inputs.LoginSettings = LoginSettings{} }, false},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.in.Spec.Upstream, f.in.Inputs.LoginSettings = firstAPI, LoginSettings{Client: "client"}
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
