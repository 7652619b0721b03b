package refresh

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	"github.com/tidwall/gjson"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// The upgrade test has the released binaries write these documents.
func TestDecode_KeepsEveryValueThatAReleaseWrote(t *testing.T) {
	files, _ := filepath.Glob("testdata/released/*.json")
	NewWithT(t).Expect(files).NotTo(BeEmpty())
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			g := NewWithT(t)
			released, err := os.ReadFile(file)
			g.Expect(err).NotTo(HaveOccurred())
			state, err := Decode(released)
			g.Expect(err).NotTo(HaveOccurred())
			written, err := Encode(*state)
			g.Expect(err).NotTo(HaveOccurred())

			var compare func(path string, value gjson.Result)
			compare = func(path string, value gjson.Result) {
				if !value.IsObject() {
					g.Expect(gjson.GetBytes(written, path).Raw).To(MatchJSON(value.Raw), path)
					return
				}
				for key, inner := range value.Map() {
					compare(path+"."+gjson.Escape(key), inner)
				}
			}
			compare("@this", gjson.ParseBytes(released))
		})
	}
}

func TestDecode_ReadsEachUsageAsItWasStored(t *testing.T) {
	g := NewWithT(t)
	g.Expect(storedUsages).To(HaveLen(len(whenToSend)))
	for usage := range whenToSend {
		state := working(shop, 5, "r5")
		if state.Current.Refresh.Usage = usage; usage.MayBeSpent() {
			state.Current.Refresh.ExchangeID = "them-1"
		}
		document, err := Encode(*state)
		g.Expect(err).NotTo(HaveOccurred())
		g.Expect(Decode(document)).To(Equal(state), "usage %d", usage)
	}
}

func TestDecode_DropsTheFailureThatOnlyStoodForARollback(t *testing.T) {
	state, err := Decode([]byte(`{"version":1,"current":{"refreshToken":"r","doubt":"x-1","behind":"StateRolledBack",
		"failure":{"outcome":"unknown","reason":"StateRolledBack","count":1,"quiet":true}}}`))
	g := NewWithT(t)
	g.Expect(err).NotTo(HaveOccurred())
	g.Expect(state.Current).To(Equal(TokenFamily{Refresh: Refresh{Token: "r", Usage: RolledBack, ExchangeID: "x-1"}}))
}

// upgraded has a session that an earlier release started from its import Secret, with no digest and no login settings.
func upgraded(t *testing.T) *fixture {
	f := newFixture(t)
	first := token.Value("r1").Fingerprint()
	f.stored.Imports = Imports{FromSpec: first, Used: []token.Fingerprint{first}}
	f.in.Inputs.LoginSettings, f.in.Inputs.ClientCredentials = LoginSettings{Client: "client", Scopes: "read"}, "secret"
	f.in.Inputs.Import = &Import{Tokens: Tokens{Refresh: "r1"}, Digest: "file", ChangedAt: start}
	return f
}

func TestReconcile_WritesNothingAfterAnUpgrade(t *testing.T) {
	for name, parse := range map[string]func(*Import){
		"the parser reads the same token": func(*Import) {},
		"the parser picks another token":  func(offer *Import) { offer.Refresh = "an-older-one" },
		"the parser refuses the file":     func(offer *Import) { offer.Refresh, offer.Problem = "", &Problem{Reason: v1alpha1.ReasonInvalidInput} },
	} {
		t.Run(name, func(t *testing.T) {
			f := upgraded(t)
			parse(f.in.Inputs.Import)
			stored := f.stored
			for range 2 {
				progress, _ := f.pass()
				f.Expect(progress.Plan.ImportProblem).NotTo(HaveOccurred())
				f.Expect(f.stored).To(BeIdenticalTo(stored))
			}

			f.Expect(f.exchange(&call{result: granted("r6")})).To(HaveField("Stored", true))
			f.Expect(f.stored.Imports.Digest).To(BeEquivalentTo("file"), "the next refresh stores what was assumed")
			f.Expect(f.stored.Current.Source.Settings).To(Equal(f.in.Inputs.LoginSettings))
			f.Expect(refreshTokens(f.stored.Families())).To(Equal([]string{"r6"}))
		})
	}
}

func TestReconcile_NoticesAChangeBeforeAnUpgradedStateIsWritten(t *testing.T) {
	f := upgraded(t)
	f.pass()
	f.in.Inputs.LoginSettings.Scopes = "write"
	progress, facts := f.pass()
	f.Expect(progress.State.LoginIsOutdated(facts)).To(BeTrue())

	f.in.Inputs.Import = &Import{Tokens: Tokens{Refresh: "new"}, Digest: "another file", ChangedAt: start}
	f.Expect(f.due()).To(Equal(KindImport))
}

func TestReconcile_DoesNotPublishTheAccessTokenOfAnImportFromBeforeTheUpgrade(t *testing.T) {
	f := upgraded(t)
	offer := f.in.Inputs.Import
	offer.Access, offer.ExpiresAt = "revoked", f.now.Add(time.Hour)
	f.in.Requests.Logout = "bye"
	f.pass()

	offer.Refresh, offer.Digest = "new", "another file"
	f.Expect(f.due()).To(Equal(KindRefresh))
	f.Expect(f.stored.Current.Tokens()).To(Equal(Tokens{Refresh: "new"}))
}

func TestReconcile_TakesAnImportThatWasSavedDuringTheUpgrade(t *testing.T) {
	f := upgraded(t)
	f.in.Inputs.Import = &Import{Tokens: Tokens{Refresh: "new"}, Digest: "another file", ChangedAt: start.Add(30 * time.Second)}
	f.Expect(f.due()).To(Equal(KindImport))
}
