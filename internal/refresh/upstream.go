package refresh

import (
	"cmp"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// One provider may issue tokens for several APIs, which only the audience or the scopes of a login tell apart. Suppose that one
// edit points both those and spec.proxy.upstream at another API. Until the next login the session still has the first API's
// token, which must not go to the second. So the state records the upstream that its token is for.

// UpstreamOf returns the URL to which the spec lets proxies send the token. It is empty if there is no spec.proxy.
func UpstreamOf(spec *v1alpha1.AuthSessionSpec) v1alpha1.URL {
	switch {
	case spec.Proxy == nil:
		return ""
	case spec.Provider.MCP != nil:
		return cmp.Or(spec.Proxy.Upstream, spec.Provider.MCP.URL)
	default:
		return spec.Proxy.Upstream
	}
}

func upstreamFingerprint(upstream v1alpha1.URL) token.Fingerprint {
	if upstream == "" {
		return ""
	}
	return token.FingerprintOf(string(upstream))
}

// MayGoTo reports whether proxies may send the family's access token to the upstream.
func (f *TokenFamily) MayGoTo(upstream v1alpha1.URL) bool {
	return f.Source.Upstream == upstreamFingerprint(upstream)
}

// followUpstream takes the spec's upstream as the token's own, unless the spec asks for another token than this one.
func (f *TokenFamily) followUpstream(facts *Facts) {
	// While an input is missing, a change to the login's settings would not show.
	cannotCompare := f.Source.Settings.known() && !facts.Inputs.LoginSettings.known()
	isOutdated := len(f.ChangedSettings(facts)) > 0 || f.IsOfAnotherProvider(&facts.Spec)
	if f.Access.Token != "" && !cannotCompare && !isOutdated {
		f.Source.Upstream = upstreamFingerprint(facts.Spec.Upstream)
	}
}
