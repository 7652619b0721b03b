package refresh

import (
	"cmp"
	"time"

	"github.com/authsession/authsession/internal/token"
)

// LoginSettings identifies what shapes a session's tokens, and so takes a new login to change. A setting that is not
// set has no fingerprint, so a new one changes nothing that is stored.
type LoginSettings struct {
	// Client is never empty, so the zero value stands for settings that are not known.
	Client       token.Fingerprint `json:"client,omitempty"`
	Scopes       token.Fingerprint `json:"scopes,omitempty"`
	Params       token.Fingerprint `json:"params,omitempty"`
	Repositories token.Fingerprint `json:"repositories,omitempty"`
	Permissions  token.Fingerprint `json:"permissions,omitempty"`
	Resource     token.Fingerprint `json:"resource,omitempty"`
	// User is who the operator logs in as, and in which way. It and Claims are empty if the operator cannot log in.
	User   token.Fingerprint `json:"user,omitempty"`
	Claims token.Fingerprint `json:"claims,omitempty"`
	// Parent identifies the login and account behind the token of another session, if the operator logs in with that.
	Parent token.Fingerprint `json:"parent,omitempty"`
}

func (l LoginSettings) known() bool { return l.Client != "" }

// ChangedSettings names the settings that differ from those of the family's login.
func (f *TokenFamily) ChangedSettings(facts *Facts) (names []string) {
	then, now := f.Source.Settings, facts.Inputs.LoginSettings
	if !then.known() || !now.known() {
		return nil
	}
	if now.User == "" {
		// Taking spec.login away changes nothing about the token.
		now.User, now.Claims, now.Parent = then.User, then.Claims, then.Parent
	}
	for _, setting := range []struct {
		name    string
		changed bool
	}{
		{"the client ID", then.Client != now.Client},
		{"the user or the way to log in", then.User != now.User},
		{"the parent's login", then.Parent != now.Parent},
		{"the scopes", then.Scopes != now.Scopes && !f.personWasGranted(facts.Spec.Scopes)},
		{"the URL or the resource", then.Resource != now.Resource},
		{"the issuer", f.Server.IsNot(facts.Spec.Issuer)},
		{"the params", then.Params != now.Params},
		{"the assertion's claims", then.Claims != now.Claims},
		{"the repositories", then.Repositories != now.Repositories},
		{"the permissions", then.Permissions != now.Permissions},
	} {
		if setting.changed {
			names = append(names, setting.name)
		}
	}
	return names
}

// ClientChanged reports whether the spec names another client than the one that the family's tokens were issued to.
func (f *TokenFamily) ClientChanged(facts *Facts) bool {
	then, now := f.Source.Settings, facts.Inputs.LoginSettings
	return then.known() && now.known() && then.Client != now.Client
}

// LoginIsOutdated reports whether the published token comes from a login with other settings than the spec's.
func (s *State) LoginIsOutdated(facts *Facts) bool {
	return s.IsWorking() && len(s.Current.ChangedSettings(facts)) > 0
}

// credentialsUntried reports whether the client's credentials have changed since the last call. They are then tried at
// once, so that a wrong secret shows while its author is watching. With a changed client ID they are not, because the
// provider would reject the refresh token, and so end a session that could carry on.
func (s *State) credentialsUntried(facts *Facts) bool {
	credentials := facts.Inputs.ClientCredentials
	changed := s.TriedCredentials != "" && credentials != "" && s.TriedCredentials != credentials
	return changed && !s.Current.ClientChanged(facts)
}

// assumeSettings fills in the settings of a login that the operator did not see, such as an import's. Later changes to the
// spec are measured against them.
func (s *State) assumeSettings(settings LoginSettings, credentials token.Fingerprint, now time.Time) {
	if !s.HasAccessToken() {
		return
	}
	source := &s.Current.Source
	source.StartedAt = cmp.Or(source.StartedAt, s.Current.IssuedAt, now)
	if !source.Settings.known() {
		source.Settings = settings
	}
	s.TriedCredentials = cmp.Or(s.TriedCredentials, credentials)
}

// LastIssuer returns the authorization server at which the spec's own client last worked, unless the spec now names
// another provider or client.
func (s *State) LastIssuer(facts *Facts) string {
	if s == nil || s.Issuer.Client != clientKey(facts.Spec.Origin, facts.Inputs.LoginSettings) {
		return ""
	}
	return s.Issuer.URL
}

// clientKey identifies a client at a provider.
func clientKey(origin string, settings LoginSettings) token.Fingerprint {
	return token.FingerprintOf(origin, string(settings.Client))
}
