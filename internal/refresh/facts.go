package refresh

import (
	"cmp"
	"regexp"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

const (
	defaultRefreshWindow = 5 * time.Minute
	defaultLifetime      = time.Hour
)

// Facts is what the controller has gathered about a session at one moment. This package only reads it.
type Facts struct {
	Session types.NamespacedName
	UID     types.UID
	// Generation is the AuthSession's.
	Generation int64

	Spec     Spec
	Inputs   Inputs
	Requests Requests
	Observed Observed
}

// Spec is what the AuthSession's spec says, with the defaults filled in.
type Spec struct {
	// Fingerprint identifies the spec.
	Fingerprint token.Fingerprint

	DeletionPolicy v1alpha1.DeletionPolicy
	Suspended      bool
	// Hold is set if onUnknownOutcome is Hold.
	Hold bool
	// CanLogIn is set if the operator can start a session without a person.
	CanLogIn bool
	// LoginSpendsNothing is set if that login can be repeated without harm. A password cannot, since that may lock the account.
	LoginSpendsNothing bool
	ExpectedAccount    string

	RefreshWindow, DefaultLifetime time.Duration
	// MaxLifetime and MaxSessionAge are zero if there is no limit.
	MaxLifetime, MaxSessionAge time.Duration
	// UsesIDToken is set if a template has the ID token in it.
	UsesIDToken bool
	// IgnoresIDToken is set if nobody needs the ID token, so that it may expire.
	IgnoresIDToken bool
	// SkipsRevocation is set if a logout revokes the tokens only when its request says so.
	SkipsRevocation bool
	// Scopes are those that the spec wants the access token to have. With none, it wants whichever the provider grants.
	Scopes []string
	// Upstream is where proxies are to send the token, if anywhere.
	Upstream v1alpha1.URL

	// Origin is the provider's scheme, host and port.
	Origin string
	Realm  Realm
	// RevocationOrigin is that of the spec's revocation endpoint, if it gives one.
	RevocationOrigin string
	// Issuer is the authorization server that the spec pins, if that is not the provider itself.
	Issuer string
	// Client has no Credentials, which are in Inputs.
	Client Client
	// RegistersClient is set if a person's login registers a client.
	RegistersClient bool
}

// Inputs is what follows from the Secrets and ConfigMaps that the spec names, and from the hand-over Secret.
type Inputs struct {
	// Fingerprint identifies the spec together with all that it names.
	Fingerprint token.Fingerprint
	// ProviderSettings identifies the part of that which shapes a request.
	ProviderSettings token.Fingerprint
	// LoginSettings and ClientCredentials are empty while an input is missing.
	LoginSettings     LoginSettings
	ClientCredentials token.Fingerprint

	// Blocked stops every call, and LoginBlocked only a login.
	Blocked, LoginBlocked *Problem

	Parent Parent

	// Import is from spec.login.import, and Handover from the plugin.
	Import, Handover *Import
	// ImportUnread is set if the spec has an import that could not be looked at.
	ImportUnread bool
}

// sessionIsGone reports whether the AuthSession of these facts is being deleted, or live is another one with its name.
func (f *Facts) sessionIsGone(live *v1alpha1.AuthSession) bool {
	return live.UID != f.UID || live.DeletionTimestamp != nil
}

// NewFacts returns the facts that an AuthSession gives by itself. The caller adds what comes from other objects.
func NewFacts(session *v1alpha1.AuthSession) *Facts {
	spec := &session.Spec
	facts := &Facts{
		Session:    types.NamespacedName{Namespace: session.Namespace, Name: session.Name},
		UID:        session.UID,
		Generation: session.Generation,
		Spec: Spec{
			DeletionPolicy:  spec.DeletionPolicy,
			Suspended:       spec.Suspend,
			Hold:            spec.Provider.Holds(),
			CanLogIn:        spec.CanLogIn(),
			SkipsRevocation: !spec.Provider.RevokesOnLogout(),
			ExpectedAccount: spec.ExpectedAccount,
			RefreshWindow:   spec.RefreshWindow.Or(defaultRefreshWindow),
			DefaultLifetime: spec.Provider.DefaultLifetime.Or(defaultLifetime),
			MaxLifetime:     spec.Provider.MaxLifetime.Or(0),
			MaxSessionAge:   spec.Provider.MaxSessionAge.Or(0),
			Upstream:        UpstreamOf(spec),
			UsesIDToken:     usesIDToken(spec.SecretTemplate),
		},
		Requests: Requests{
			Refresh: RequestOf(session, v1alpha1.RefreshRequestedAnnotation),
			Logout:  RequestOf(session, v1alpha1.LogoutRequestedAnnotation),
			Resend:  RequestOf(session, v1alpha1.ResendRequestedAnnotation),
		},
		Observed: Observed{Status: session.Status, SpecChanged: session.Status.ObservedGeneration != session.Generation},
	}
	hasPassword := spec.Login != nil && spec.Login.Password != nil
	facts.Spec.LoginSpendsNothing = facts.Spec.CanLogIn && !hasPassword
	facts.Spec.IgnoresIDToken = spec.Provider.IgnoresIDTokenExpiry() && !facts.Spec.UsesIDToken
	if client := spec.Provider.Client(); client != nil {
		facts.Spec.Scopes = SplitScopes(cmp.Or(string(client.Params["scope"]), strings.Join(client.Scopes, " ")))
		facts.Spec.Client = Client{
			ID: client.ClientID, Auth: string(client.ClientAuth),
			Public: client.ClientSecretRef == nil && client.PrivateKeyRef == nil && client.ServiceAccountRef == nil,
		}
	}
	return facts
}

// namesIDToken also matches a lone dot, which stands for all of a template's values.
var namesIDToken = regexp.MustCompile(`IDToken|\{\{([^}]*[\s(])?\.[\s)}|]`)

func usesIDToken(template *v1alpha1.SecretTemplate) bool {
	if template == nil {
		return false
	}
	for _, text := range template.Data {
		if namesIDToken.MatchString(string(text)) {
			return true
		}
	}
	return false
}

// Blocker returns what keeps an exchange of this kind from starting, if anything.
func (i *Inputs) Blocker(kind ExchangeKind) *Problem {
	if i.Blocked == nil && kind == KindLogin {
		return i.LoginBlocked
	}
	return i.Blocked
}
