package importfile_test

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/credentials/importfile"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// randomToken joins random characters with pieces that mean something in one of the formats.
func randomToken(random *rand.Rand) string {
	pieces := []string{
		"=", "==", "%", "%2F", "%7B", "%3D", "|", ";", "&", ":", "+", "/", "//", "#", "$", "$HOME", ".", ".0", "-", "_", "~", "!", "*", "@", ",",
		"{", "}", "[", "]", "(", ")", "?", "base64-", "eyJ", "j:", "token", "key", "v1", "0", "1e5", "true",
	}
	var token strings.Builder
	for range 2 + random.IntN(10) {
		if random.IntN(2) == 0 {
			token.WriteString(pieces[random.IntN(len(pieces))])
		} else {
			token.WriteString(strconv.FormatUint(random.Uint64()>>random.IntN(56), 36))
		}
	}
	return token.String() + strconv.Itoa(random.IntN(10)) + strings.Repeat("=", random.IntN(3))
}

func TestSession_TakesTheShapesOfRealTokensBare(t *testing.T) {
	encode := base64.StdEncoding.EncodeToString
	tokens := []string{
		"Atzr|IwEB", "1//0g-x", "v^1.1#i^1#t^Ul4x==", "M.C5_BAY.0.U.-Cj*!a$$", "12|abc", "v1:a:b", "xoxe-1-My0x", "1000.ab12.cd34", "5Aep861.Kx_z==",
		"Zy4-Ab_c@", "AO7.x~001~Yz-", "ver:2-hint:1-ETMs+/A=", "YWJ1Zg9=|c2ln", "{AES}YWJj", "{6F9619FF-8B86-D011-B42D-00C04FC964FF}", "s%3Aabc.def",
		"base64-abc", "1token.05==", "0123", "1e5", "e30.e30.x", "//8A", "/w==", "5Aep861TSESvWeug_xvFHRBTTbf...YrTWgEyjBJh8hBa2Bu",
		encode([]byte(`{"iv":"a","value":"b","mac":"c"}`)), encode([]byte(`{"token":"a"}`)), encode([]byte(`{"refresh_token":"inner"}`)),
	}
	random := rand.NewChaCha8([32]byte{})
	for size := range 3000 {
		bytes := make([]byte, 12+size%60)
		_, _ = random.Read(bytes)
		tokens = append(tokens, encode(bytes), base64.URLEncoding.EncodeToString(bytes), url.QueryEscape(encode(bytes)))
	}
	for _, text := range tokens {
		byPlugin, problem := importfile.Session([]byte(text+"\n"), extract.Paths{})
		inSecret, _ := importOf("refresh_token", text)
		if want := (refresh.Tokens{Refresh: token.Value(text)}); byPlugin.Tokens != want || inSecret.Tokens != want {
			t.Errorf("%q became %q and %q: %v", text, string(byPlugin.Refresh), string(inSecret.Refresh), problem)
		}
	}
}

func TestSession_NeverAltersABareTokenAndTakesAnyInJSON(t *testing.T) {
	tokens := []string{"a=b;c=d", "token=abc", "refresh_token:abc", "[abc]", "two words", "a,b%", `"a"`, `{"protected":"e30","ciphertext":"YQ"}`, "é“"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		tokens = append(tokens, randomToken(random))
	}
	for _, text := range tokens {
		if bare, problem := importOf("refresh_token", text); problem == nil && string(bare.Refresh) != strings.Trim(text, `"`) {
			t.Errorf("%q became %q", text, string(bare.Refresh))
		}
		if named, problem := importOf("refresh_token", fmt.Sprintf(`{"refresh_token": %q}`, text)); string(named.Refresh) != text {
			t.Errorf("%q in JSON became %q: %v", text, string(named.Refresh), problem)
		}
	}
}

func TestATokenComesOutOfEachFormatAsItWentIn(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		token := "r" + randomToken(random)
		inJSON := fmt.Sprintf(`{"access_token":"a","refresh_token":%q}`, token)
		for _, text := range []string{
			"SHOP_REFRESH_TOKEN=" + token, "A=1\nSHOP_REFRESH_TOKEN=" + token, "export REFRESH_TOKEN='" + token + "'", `refresh_token = "` + token + `"`,
			"[a]\nrefresh_token = " + token, "auth:\n  refresh-token: '" + token + "'", "Cookie: a=b; refresh_token=" + url.QueryEscape(token),
			"access_token=a&refresh_token=" + url.QueryEscape(token), "token = " + inJSON, url.QueryEscape(inJSON), "HTTP/2 200\n\n" + inJSON,
			"s=base64-" + base64.RawURLEncoding.EncodeToString([]byte(inJSON)),
		} {
			if found, problem := importfile.Session([]byte(text), extract.Paths{}); string(found.Refresh) != token {
				t.Errorf("%q gave %q: %v", text, string(found.Refresh), problem)
			}
		}
	}
}

func FuzzImport(f *testing.F) {
	for _, form := range encodings(`{"access_token":"e30.eyJleHAiOjE4OTM1OTY2NDV9.x","refresh_token":"r"}`) {
		f.Add(string(form), "2030-01-02 15:04:05+00")
	}
	f.Add(`"token"`, "1893596645000")
	for _, text := range wholeSessions {
		f.Add(text, "")
	}
	for text := range refreshOnly {
		f.Add(text, "")
	}
	for text := range refusals {
		f.Add(text, "")
	}
	f.Fuzz(func(t *testing.T, value, expiresAt string) {
		for _, key := range []string{"session.json", "refresh_token", "access_token", "other"} {
			imported, problem := importOf(key, value, "expires_at", expiresAt)
			g := NewWithT(t)
			empty, refused := imported.Fingerprint() == "", problem != nil
			g.Expect(empty).To(Equal(refused))
			// Only JSON can say that a space is part of a token.
			g.Expect(!strings.Contains(string(imported.Refresh), " ") || strings.Contains(value, "{") || strings.Contains(value, `\u`)).To(BeTrue())
			// A message must fit in an event.
			g.Expect(!refused || len(problem.Message) < 1024).To(BeTrue())
			again, _ := importOf(key, value, "expires_at", expiresAt)
			g.Expect(again).To(Equal(imported), "the same input gave another result")
			// What is accepted must survive being stored.
			document, err := refresh.Encode(refresh.State{Current: refresh.TokenFamily{
				Access:  refresh.Access{Token: imported.Access, IDToken: imported.ID, Type: imported.Type, ExpiresAt: imported.ExpiresAt},
				Refresh: refresh.Refresh{Token: imported.Refresh},
			}})
			g.Expect(err).NotTo(HaveOccurred())
			g.Expect(refresh.Decode(document)).To(HaveField("Current.Tokens()", imported.Tokens))
		}
	})
}
