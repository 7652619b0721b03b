package refresh

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/internal/token"
)

func TestLostScopes(t *testing.T) {
	// An entry in brackets stands for a reply with no scope, whose access token is a JWT with those.
	for name, c := range map[string]struct {
		spec    string
		granted []string
		lost    string
	}{
		"another scope":                    {"", []string{"tools", "other"}, "tools"},
		"still, a refresh later":           {"", []string{"a b", "a", "a"}, "b"},
		"one after the other":              {"", []string{"a b c", "a b", "a"}, "b c"},
		"back again":                       {"", []string{"a b", "a", "b a"}, ""},
		"back, by a reply with no scope":   {"", []string{"a b", "a", ""}, ""},
		"stated only at the login":         {"", []string{"a b", ""}, ""},
		"more than at the login":           {"", []string{"a", "a b"}, ""},
		"other order and separator":        {"", []string{"a b", "b,a"}, ""},
		"other spelling":                   {"", []string{"https://graph.example/Mail.Read email", "Mail.Read https://a.example/userinfo.email"}, ""},
		"openid and offline_access":        {"", []string{"openid offline_access a", "a"}, ""},
		"one that the spec asks for":       {"a b", []string{"a b c", "a"}, "b"},
		"one that nobody asked for":        {"a", []string{"a b", "a"}, ""},
		"one that a wildcard stands for":   {"https://graph.example/.default", []string{"a b", "a"}, "b"},
		"by the access token's claims":     {"", []string{"[a b]", "[a]", "[a]"}, "b"},
		"back, by the access token's, too": {"", []string{"[a b]", "[a]", "[a b]"}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			g, spec := NewWithT(t), &Spec{Scopes: SplitScopes(c.spec)}
			family := TokenFamily{Refresh: Refresh{Token: "refresh-token"}}
			for _, scope := range c.granted {
				result := Result{Tokens: Tokens{Access: "access-token", ID: "id-token"}, Scope: scope}
				if strings.HasPrefix(scope, "[") {
					claims := fmt.Appendf(nil, `{"scope":%q}`, strings.Trim(scope, "[]"))
					result.Tokens.Access, result.Scope = token.Value("e30."+base64.RawURLEncoding.EncodeToString(claims)+".c2ln"), ""
				}
				stored := newStoredFamily(new(family.withTokens(result, &family, spec)))
				family = stored.family()
			}
			g.Expect(strings.Join(family.LostScopes(spec), " ")).To(Equal(c.lost))
			storesScope := family.LoginScope != ""
			g.Expect(storesScope).To(Equal(c.lost != ""), "nothing is stored unless a scope is lost")
		})
	}
}

func TestChangedSettings_LeavesOutScopesThatAPersonWasGrantedExactly(t *testing.T) {
	family := TokenFamily{Scope: "read write", Source: Source{Import: "login", Settings: LoginSettings{Client: "client", Scopes: "read"}}}
	for scopes, changed := range map[string]bool{"write read": false, "write": true, "read write admin": true} {
		facts := &Facts{Spec: Spec{Scopes: SplitScopes(scopes)}, Inputs: Inputs{LoginSettings: LoginSettings{Client: "client", Scopes: "other"}}}
		isChanged := len(family.ChangedSettings(facts)) > 0
		NewWithT(t).Expect(isChanged).To(Equal(changed), scopes)
	}
}
