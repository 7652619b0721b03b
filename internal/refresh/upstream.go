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

// IsKeptFromProxies reports whether the spec names an upstream to which the family's access token may not go.
func (f *TokenFamily) IsKeptFromProxies(spec *Spec) bool {
	return spec.Upstream != "" && !f.MayGoTo(spec.Upstream)
}

// isWhatTheSpecAsksFor reports whether a login with today's spec would bring a token for the same API as the family's.
func (f *TokenFamily) isWhatTheSpecAsksFor(facts *Facts) bool {
	// While an input is missing, a change to the settings that come from it would not show.
	then, inputs := f.Source.Settings, &facts.Inputs
	lacksProviderInput := then.known() && !inputs.LoginSettings.known()
	lacksLoginInput := then.User != "" && inputs.LoginBlocked != nil
	return !lacksProviderInput && !lacksLoginInput && len(f.ChangedSettings(facts)) == 0 && !f.IsOfAnotherProvider(&facts.Spec)
}

// followUpstream takes the spec's upstream as the token's own, unless the spec asks for another token than this one.
func (f *TokenFamily) followUpstream(facts *Facts) {
	if f.Access.Token != "" && f.Source.Upstream != unknownUpstream && f.isWhatTheSpecAsksFor(facts) {
		f.Source.Upstream = upstreamFingerprint(facts.Spec.Upstream)
	}
}

// unknownUpstream matches no upstream. A refresh sends the spec's params even before the new login, and some providers then issue
// a token for the new audience while others do not. If the edit is undone, it takes one more refresh to be sure of the token.
const unknownUpstream token.Fingerprint = "unknown"

// recordUpstream is for a family whose access token is new.
func (f *TokenFamily) recordUpstream(facts *Facts) {
	hasOtherParams := f.Source.Settings.Params != facts.Inputs.LoginSettings.Params
	switch {
	case f.Access.Token == "":
	case f.isWhatTheSpecAsksFor(facts):
		f.Source.Upstream = upstreamFingerprint(facts.Spec.Upstream)
	case hasOtherParams && !f.MayGoTo(facts.Spec.Upstream):
		f.Source.Upstream = unknownUpstream
	}
}

// needsTokenForUpstream reports whether only a refresh is missing for proxies to send the token again.
func (f *TokenFamily) needsTokenForUpstream(facts *Facts) bool {
	return f.Source.Upstream == unknownUpstream && f.isWhatTheSpecAsksFor(facts)
}
