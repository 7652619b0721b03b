package refresh

import (
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// These types are the state document as it is stored. Its keys never change, so the model in memory can. The small records
// that have JSON tags of their own, such as End and Server, are stored as they are.
//
// A new key needs no new version if an earlier release can drop it without harm.

type storedState struct {
	Version    int               `json:"version"`
	Revision   int64             `json:"revision"`
	ID         token.Fingerprint `json:"id,omitempty"`
	Owner      string            `json:"owner,omitempty"`
	Generation int64             `json:"generation,omitempty"`
	Account    token.Fingerprint `json:"account,omitempty"`

	Current   storedFamily  `json:"current,omitzero"`
	Candidate storedFamily  `json:"candidate,omitzero"`
	Login     storedAttempt `json:"login,omitzero"`
	End       End           `json:"end,omitzero"`

	Proven           token.Fingerprint `json:"proven,omitempty"`
	TriedCredentials token.Fingerprint `json:"triedCredentials,omitempty"`
	Issuer           ClientIssuer      `json:"issuer,omitzero"`
	Lost             bool              `json:"lost,omitempty"`
	Withheld         bool              `json:"withheld,omitempty"`
	LoginRace        string            `json:"loginRace,omitempty"`
	LastAccount      LastAccount       `json:"lastAccount,omitzero"`

	Imports storedImports `json:"imports,omitzero"`
	Handled Handled       `json:"handled,omitzero"`
	Reports Reports       `json:"reports,omitzero"`
	Resend  Resend        `json:"resend,omitzero"`
}

func newStoredState(s *State) *storedState {
	stored := &storedState{
		Version: firstVersion, Revision: s.Revision, ID: s.ID, Owner: s.Owner, Generation: s.Generation, Account: s.Account,
		Current: newStoredFamily(&s.Current), Candidate: newStoredFamily(&s.Candidate), Login: newStoredAttempt(&s.Login), End: s.End,
		Proven: s.WorkingSettings, TriedCredentials: s.TriedCredentials, Issuer: s.Issuer, Lost: s.Lost,
		Withheld: s.Withheld, LoginRace: s.LoginRace, LastAccount: s.LastAccount,
		Imports: storedImports{Imports: s.Imports, Handover: s.Handled.Login.Last()},
		Handled: s.Handled, Reports: s.Reports, Resend: s.LastResend,
	}
	if s.Current.Server.HasClient() || s.Candidate.Server.HasClient() {
		stored.Version = DocumentVersion
	}
	return stored
}

func (s *storedState) state() *State {
	return &State{
		Revision: s.Revision, ID: s.ID, Owner: s.Owner, Generation: s.Generation, Account: s.Account,
		Current: s.Current.family(), Candidate: s.Candidate.family(), Login: s.Login.attempt(), End: s.End,
		WorkingSettings: s.Proven, TriedCredentials: s.TriedCredentials, Issuer: s.Issuer, Lost: s.Lost,
		Withheld: s.Withheld, LoginRace: s.LoginRace, LastAccount: s.LastAccount,
		Imports: s.Imports.Imports, Handled: s.Handled, Reports: s.Reports, LastResend: s.Resend,
	}
}

type storedImports struct {
	Imports
	// Handover repeats the last of Handled.Login.
	Handover string `json:"handover,omitempty"`
}

type storedFamily struct {
	AccessToken  token.Value `json:"accessToken,omitempty"`
	RefreshToken token.Value `json:"refreshToken,omitempty"`
	IDToken      token.Value `json:"idToken,omitempty"`
	TokenType    string      `json:"tokenType,omitempty"`

	IssuedAt         time.Time `json:"issuedAt,omitzero"`
	ExpiresAt        time.Time `json:"expiresAt,omitzero"`
	RefreshExpiresAt time.Time `json:"refreshExpiresAt,omitzero"`
	IDExpiresAt      time.Time `json:"idExpiresAt,omitzero"`
	ExpiryStated     bool      `json:"expiryStated,omitempty"`
	FixedEnd         bool      `json:"fixedEnd,omitempty"`
	IDNotRenewed     bool      `json:"idNotRenewed,omitempty"`

	Extra            map[string]token.Value `json:"extra,omitempty"`
	Scope            string                 `json:"scope,omitempty"`
	LoginScope       string                 `json:"loginScope,omitempty"`
	StartedAt        time.Time              `json:"startedAt,omitzero"`
	LoginSettings    LoginSettings          `json:"loginSettings,omitzero"`
	Server           Server                 `json:"server,omitzero"`
	Import           token.Fingerprint      `json:"import,omitempty"`
	Origin           string                 `json:"origin,omitempty"`
	Endpoint         string                 `json:"endpoint,omitempty"`
	RevocationOrigin string                 `json:"revocationOrigin,omitempty"`

	Realm       Realm             `json:"realm,omitzero"`
	Client      Client            `json:"client,omitzero"`
	Upstream    token.Fingerprint `json:"upstream,omitempty"`
	Published   bool              `json:"published,omitempty"`
	TokenIssuer string            `json:"tokenIssuer,omitempty"`
	Rotates     bool              `json:"rotates,omitempty"`
	Uses        int               `json:"uses,omitempty"`

	// Doubt is Refresh.ExchangeID.
	Doubt string `json:"doubt,omitempty"`
	storedUsage
	storedAttempt
}

func newStoredFamily(f *TokenFamily) storedFamily {
	access, source := &f.Access, &f.Source
	return storedFamily{
		AccessToken: access.Token, TokenType: access.Type, ExpiresAt: access.ExpiresAt, ExpiryStated: access.ExpiryStated,
		IDToken: access.IDToken, IDExpiresAt: access.IDExpiresAt, IDNotRenewed: access.IDNotRenewed,

		RefreshToken: f.Refresh.Token, RefreshExpiresAt: f.Refresh.ExpiresAt, FixedEnd: f.Refresh.FixedExpiry,
		Doubt: f.Refresh.ExchangeID, storedUsage: storedUsages[f.Refresh.Usage], Rotates: f.Refresh.Rotates, Uses: f.Refresh.Uses,

		Import: source.Import, Published: source.HasServed, TokenIssuer: source.TokenIssuer, Upstream: source.Upstream,
		StartedAt: source.StartedAt, LoginSettings: source.Settings, Realm: source.Realm, Client: source.Client,
		Origin: source.Origin, Endpoint: source.Endpoint, RevocationOrigin: source.RevocationOrigin,

		Server: f.Server, IssuedAt: f.IssuedAt, Scope: f.Scope, LoginScope: f.LoginScope, Extra: f.Extra,
		storedAttempt: newStoredAttempt(&f.Attempt),
	}
}

func (f *storedFamily) family() TokenFamily {
	return TokenFamily{
		Access: Access{
			Token: f.AccessToken, Type: f.TokenType, ExpiresAt: f.ExpiresAt, ExpiryStated: f.ExpiryStated,
			IDToken: f.IDToken, IDExpiresAt: f.IDExpiresAt, IDNotRenewed: f.IDNotRenewed,
		},
		Refresh: Refresh{
			Token: f.RefreshToken, Usage: f.usage(), ExchangeID: f.Doubt, ExpiresAt: f.RefreshExpiresAt, FixedExpiry: f.FixedEnd,
			Rotates: f.Rotates, Uses: f.Uses,
		},
		Source: Source{
			Import: f.Import, HasServed: f.Published, TokenIssuer: f.TokenIssuer, Upstream: f.Upstream,
			StartedAt: f.StartedAt, Settings: f.LoginSettings, Realm: f.Realm, Client: f.Client,
			Origin: f.Origin, Endpoint: f.Endpoint, RevocationOrigin: f.RevocationOrigin,
		},
		Server: f.Server, IssuedAt: f.IssuedAt, Scope: f.Scope, LoginScope: f.LoginScope, Extra: f.Extra,
		Attempt: f.attempt(),
	}
}

// storedUsage spells a Usage as three keys, which go with storedFamily.Doubt.
type storedUsage struct {
	Spent  bool   `json:"spent,omitempty"`
	Behind string `json:"behind,omitempty"`
	Late   bool   `json:"late,omitempty"`
}

var storedUsages = map[Usage]storedUsage{
	Unused:             {},
	StoredLate:         {Late: true},
	NoResponse:         {},
	RolledBack:         {Behind: v1alpha1.ReasonStateRolledBack},
	StateLost:          {Behind: v1alpha1.ReasonStateLost},
	ResponseUnreadable: {Spent: true},
	UsedByCopy:         {Spent: true, Behind: v1alpha1.ReasonDuplicateSession},
	Replaced:           {Spent: true, Behind: v1alpha1.ReasonStateRolledBack},
}

// usage is the reverse of storedUsages. Where the keys say several things, the strictest counts.
func (f *storedFamily) usage() Usage {
	switch {
	case f.Doubt == "" && f.Late:
		return StoredLate
	case f.Doubt == "":
		return Unused
	case f.Behind == v1alpha1.ReasonDuplicateSession:
		return UsedByCopy
	case f.Spent && f.Behind == v1alpha1.ReasonStateRolledBack:
		return Replaced
	case f.Spent:
		return ResponseUnreadable
	case f.Behind == v1alpha1.ReasonStateRolledBack:
		return RolledBack
	case f.Behind == v1alpha1.ReasonStateLost:
		return StateLost
	default:
		return NoResponse
	}
}

type storedAttempt struct {
	Claim   Claim         `json:"claim,omitzero"`
	Failure storedFailure `json:"failure,omitzero"`
}

type storedFailure struct {
	Outcome      Outcome           `json:"outcome"`
	Reason       string            `json:"reason"`
	Detail       string            `json:"detail,omitempty"`
	Count        int               `json:"count"`
	Quiet        bool              `json:"quiet,omitempty"`
	RetryAt      time.Time         `json:"retryAt,omitzero"`
	Unauthorized bool              `json:"unauthorized,omitempty"`
	Untrusted    bool              `json:"untrusted,omitempty"`
	ResendID     string            `json:"resendID,omitempty"`
	Settings     token.Fingerprint `json:"settings,omitempty"`
	ParentToken  token.Fingerprint `json:"parentToken,omitempty"`
}

func newStoredAttempt(a *Attempt) storedAttempt {
	f := &a.Failure
	return storedAttempt{Claim: a.Claim, Failure: storedFailure{
		Outcome: f.Outcome, Reason: f.Reason, Detail: f.Detail, Count: f.Count, Quiet: f.Quiet, RetryAt: f.RetryAt,
		Unauthorized: f.Cause == CauseUnexplained401, Untrusted: f.Cause == CauseUntrusted, ResendID: f.ResendID, Settings: f.Settings,
		ParentToken: f.ParentToken,
	}}
}

func (a *storedAttempt) attempt() Attempt {
	f := &a.Failure
	failure := Failure{
		Outcome: f.Outcome, Reason: f.Reason, Detail: f.Detail, Count: f.Count, Quiet: f.Quiet, RetryAt: f.RetryAt,
		ResendID: f.ResendID, Settings: f.Settings, ParentToken: f.ParentToken,
	}
	switch {
	case f.Unauthorized:
		failure.Cause = CauseUnexplained401
	case f.Untrusted:
		failure.Cause = CauseUntrusted
	}
	return Attempt{Claim: a.Claim, Failure: failure}
}
