package plugin

import (
	"crypto/rand"
	"encoding/base64"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

func TestImportOfABareTokenStartsTheSessionAndLeavesNoCopy(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.OAuth2())
	f.restrictTo(onSessions("get"), onSecrets("create", "get"))
	f.Expect(f.pipe(f.provider.Login().Refresh+"\n", "import", f.name).succeeds()).To(HavePrefix(f.name + " imported: Active"))
	f.Expect(f.provider.Valid(f.published())).To(BeTrue())
	f.Expect(f.handover()).To(BeNil())
}

func TestImportOfAWholeReplyKeepsItsAccessToken(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.Supabase())
	tokens, expiry, file := f.provider.Login(), time.Now().Add(time.Hour).Unix(), filepath.Join(t.TempDir(), "session.json")
	f.Expect(os.WriteFile(file, []byte(replyOf(tokens, map[string]any{"expires_at": expiry})), 0o600)).To(Succeed())
	f.run("import", f.name, "-f", file).succeeds()
	f.Expect(f.published()).To(Equal(tokens.Access))
	f.Expect(f.session().Status.ExpiresAt.Unix()).To(Equal(expiry))
	f.Expect(f.provider.Calls()).To(BeEmpty())
}

func TestImportReplacesAWorkingSessionOnlyWithAGoodToken(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	first := f.activate(f.provider.OAuth2())
	before := f.published()
	f.pipe(deadToken(), "import", f.name).failsWith("ImportRejected", "the session carries on without it")
	f.pipe(first.Refresh, "import", f.name).failsWith("ImportAlreadyUsed")
	f.Expect(f.published()).To(Equal(before))

	second := f.provider.Login()
	f.pipe(second.Refresh, "import", f.name).succeeds()
	f.Expect(f.published()).To(Equal(f.provider.Latest(second.Refresh).Access))
}

func TestImportOfADeadTokenFailsWithTheReason(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.OAuth2())
	f.pipe(deadToken(), "import", f.name).failsWith("is Expired", "RefreshTokenRejected", "invalid_grant")
}

func TestImportOfADeadTokenFailsAlthoughTheLoginInTheSpecTakesOver(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.OAuth2(), func(spec *v1alpha1.AuthSessionSpec) {
		spec.Login = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
	})
	f.Eventually(f.phase).Should(Equal(v1alpha1.PhaseActive))
	f.run("logout", f.name).succeeds()
	f.pipe(deadToken(), "import", f.name).failsWith("ImportRejected")
	f.Eventually(func() bool { return f.provider.Valid(f.published()) }).Should(BeTrue())
}

func TestImportOfAnotherSessionsTokenIsRefused(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	tokens := f.activate(f.provider.OAuth2())
	f.name = uniqueName()
	f.apply(f.provider.OAuth2())
	f.pipe(f.provider.Latest(tokens.Refresh).Refresh, "import", f.name).failsWith("DuplicateImport")
}

func TestImportIsNotBlamedForTheImportInTheSpec(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.putSecret("-seed", "wrong_key", "value")
	f.Expect(cluster.Create(ctx, stack.NewSession(f.namespace, f.name, f.provider.OAuth2()))).To(Succeed())
	f.pipe(f.provider.Login().Refresh, "import", f.name).succeeds()
	f.Expect(meta.IsStatusConditionTrue(f.session().Status.Conditions, v1alpha1.ConditionImportFailed)).To(BeTrue())
}

func TestImportIsNotTakenForAdoptedWhenTheEarlierSessionRefreshes(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.activate(f.provider.OAuth2())
	offered, outage := f.provider.Login(), fake.Answer(http.StatusServiceUnavailable, nil)
	f.provider.Always(func(x fake.Exchange) fake.Reply {
		if x.RefreshToken() == offered.Refresh {
			return outage(x)
		}
		return x.Serve()
	})
	importing := f.pipe(offered.Refresh, "import", f.name, "--timeout", patience.String())
	f.Eventually(func() int { return f.provider.Counts().Calls }).Should(BeNumerically(">", 1))
	f.run("refresh", f.name).succeeds()
	f.Consistently(importing.exited, time.Second).ShouldNot(BeClosed())
	f.provider.Always(fake.Healthy)
	importing.succeeds()
	f.Expect(fake.SessionName(f.published())).To(Equal(fake.SessionName(offered.Refresh)))
}

func TestImportRefusesBadInputWithoutRepeatingIt(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.provider.OAuth2())
	token := "token-" + fake.Marker
	f.run("import", f.name, token).failsWith("never taken from an argument", "--file")
	f.run("import", token).failsWith("no AuthSession of that name")
	f.run("import", f.name, "-f", token).failsWith("the file cannot be read", "no such file")
	f.run("import", f.name).failsWith("standard input is empty")
	f.pipe(`{"refresh_token":"`+token, "import", f.name).failsWith("cut short")
	f.pipe(`{"error":"`+token+`"}`, "import", f.name).failsWith("holds no refresh_token")
	f.pipe(strings.Repeat(token, 1<<18), "import", f.name).failsWith("is over 1024 KiB")
	f.Expect(f.handover()).To(BeNil())
}

func TestHandoverWaitsForAnOperatorThatStartsLater(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.provider.OAuth2())
	tokens := f.provider.Login()
	f.pipe(tokens.Refresh, "import", f.name, "--timeout", "1s").failsWith("no operator has taken the tokens", f.name+"-authsession-login", "no new login")
	handover := f.handover()
	f.Expect(handover.Type).To(Equal(v1alpha1.HandoverSecretType))
	f.Expect(handover.Labels).To(HaveKeyWithValue(v1alpha1.SessionLabel, f.name))
	f.Expect(handover.OwnerReferences).To(ConsistOf(HaveField("UID", f.session().UID)))
	f.pipe(f.provider.Login().Refresh, "import", f.name).failsWith("an earlier login still waits", "kubectl delete secret")

	f.startOperator()
	f.Eventually(f.phase).Should(Equal(v1alpha1.PhaseActive))
	f.Expect(f.published()).To(Equal(f.provider.Latest(tokens.Refresh).Access))
}

func TestImportTakesWhatPeopleCopy(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.OAuth2())
	for name, copied := range map[string]func(fake.Tokens) string{
		"a cookie": func(tokens fake.Tokens) string {
			return "sb-ref-auth-token=base64-" + base64.RawURLEncoding.EncodeToString([]byte(replyOf(tokens, nil)))
		},
		"percent-encoded":    func(tokens fake.Tokens) string { return url.QueryEscape(replyOf(tokens, nil)) },
		"a line of settings": func(tokens fake.Tokens) string { return "SHOP_REFRESH_TOKEN=" + tokens.Refresh },
		"an rclone section":  func(tokens fake.Tokens) string { return "[drive]\ntype = onedrive\ntoken = " + replyOf(tokens, nil) },
		"curl -i":            func(tokens fake.Tokens) string { return "HTTP/2 200\r\ndate: today\r\n\r\n" + replyOf(tokens, nil) },
	} {
		tokens := f.provider.Login()
		f.pipe(copied(tokens), "import", f.name).succeeds()
		f.Expect(f.published()).To(Equal(f.provider.Latest(tokens.Refresh).Access), name)
	}

	before := f.published()
	f.pipe("A_REFRESH_TOKEN=one-"+fake.Marker+"\nB_REFRESH_TOKEN=two-"+fake.Marker, "import", f.name).failsWith("A_REFRESH_TOKEN", "B_REFRESH_TOKEN")
	f.pipe(`{"access_token":"only-`+fake.Marker+`","expires_at":4102444800}`, "import", f.name).failsWith("NoRefreshToken")
	f.Expect(f.published()).To(Equal(before))
}

func TestImportSendsOnlyTheWholeTokenThatAFileHolds(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.OAuth2())
	f.pipe("refresh_token:", "import", f.name).failsWith("refresh_token")
	f.pipe("[auth]", "import", f.name).failsWith("refresh_token")
	f.Expect(f.provider.Calls()).To(BeEmpty())

	f.answerWith(`{"access_token":%q,"refresh_token":%q,"expires_in":3600}`)
	live, padded := "live-"+rand.Text(), base64.StdEncoding.EncodeToString([]byte(rand.Text()[:25]))
	f.pipe("{\n  // \"refresh_token\": \"old-token\",\n  \"refresh_token\": \""+live+"\"\n}", "import", f.name).succeeds()
	f.pipe("Here it is\n{\n  \"refresh_token\": \""+padded+"\",\n  \"scope\": \"read\"\n}", "import", f.name).succeeds()
	f.Expect(f.provider.Calls()).To(HaveExactElements(HaveField("RefreshToken()", live), HaveField("RefreshToken()", padded)))
}
