package refresh

import (
	"cmp"
	"slices"
	"strings"

	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/authsession/authsession/internal/token"
)

// maxScopes is the status's limit.
const maxScopes = 128

// SplitScopes reads the value of a scope parameter. GitHub, Slack and others separate scopes with commas.
func SplitScopes(scope string) []string {
	return strings.FieldsFunc(scope, func(r rune) bool { return r == ' ' || r == ',' })
}

// GrantedScopes returns those that the provider's reply stated, or else those in the access token.
func (f *TokenFamily) GrantedScopes() []string {
	stated := f.Scope
	if stated == "" {
		claims := f.Access.Token.Claims()
		stated = string(cmp.Or(claims.Scope, claims.Scp))
	}
	var scopes []string
	for _, scope := range SplitScopes(stated) {
		if len(scopes) < maxScopes && !slices.Contains(scopes, scope) {
			scopes = append(scopes, f.Tokens().showable(token.ClaimText(scope))...)
		}
	}
	return scopes
}

// personWasGranted reports whether a person's login or an import has exactly these scopes. Someone who copies status.scopes
// into the spec, to keep a scope that a login has added, then need not log in again.
func (f *TokenFamily) personWasGranted(scopes []string) bool {
	granted := sets.New(f.LoginScopes()...)
	return f.Source.Import != "" && len(granted) > 0 && granted.Equal(sets.New(scopes...))
}

// NotGranted returns those of the scopes that the provider has left out. It returns none if the provider lists no scopes.
func (f *TokenFamily) NotGranted(scopes []string) []string {
	granted := f.GrantedScopes()
	if len(granted) == 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool {
		// These two show in what was issued, and many providers do not list them.
		gotRefreshToken := scope == "offline_access" && f.Refresh.Token != ""
		gotIDToken := scope == "openid" && f.Access.IDToken != ""
		return gotRefreshToken || gotIDToken || isWildcardScope(scope) || containsScope(granted, scope)
	})
}

// containsScope allows for a scope's two spellings: Google lists email by its URL, and Entra lists a scope with or without
// its resource's URL in front.
func containsScope(scopes []string, scope string) bool {
	abbreviates := func(short, long string) bool {
		return strings.HasSuffix(long, "/"+short) || strings.HasSuffix(long, "/userinfo."+short)
	}
	return slices.ContainsFunc(scopes, func(other string) bool {
		return other == scope || abbreviates(scope, other) || abbreviates(other, scope)
	})
}

// isWildcardScope reports whether the scope stands for whichever scopes the client has at a resource, as Entra's does.
func isWildcardScope(scope string) bool { return strings.HasSuffix(scope, "/.default") }

// LoginScopes returns the scopes that the family's login was granted, as far as the provider has said.
func (f *TokenFamily) LoginScopes() []string {
	if f.LoginScope != "" {
		return SplitScopes(f.LoginScope)
	}
	return f.GrantedScopes()
}

// LostScopes returns the scopes that the login was granted, and that a refresh has since left out. If the spec names its
// scopes, only those count: nobody misses one that the provider had added unasked, or that params.scope drops on purpose.
func (f *TokenFamily) LostScopes(spec *Spec) []string {
	if f.LoginScope == "" {
		return nil
	}
	lost := f.NotGranted(SplitScopes(f.LoginScope))
	if len(spec.Scopes) == 0 || slices.ContainsFunc(spec.Scopes, isWildcardScope) {
		return lost
	}
	return slices.DeleteFunc(lost, func(scope string) bool { return !containsScope(spec.Scopes, scope) })
}

// takeScope notes what a successful result was granted. The family has the result's access token already, and loginScopes
// are from before that.
func (f *TokenFamily) takeScope(result Result, loginScopes []string, spec *Spec) {
	// A reply with no scope has granted all that was asked for (RFC 6749, section 5.1), so a lost scope is back. If no reply
	// has ever had one, the scopes come from the access token.
	if f.Scope != "" {
		f.Scope = cmp.Or(f.LoginScope, f.Scope)
	}
	f.Scope = cmp.Or(result.Scope, f.Scope)

	f.LoginScope = strings.Join(loginScopes, " ")
	if len(f.LostScopes(spec)) == 0 {
		f.LoginScope = ""
	}
}
