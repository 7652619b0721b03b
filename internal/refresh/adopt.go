package refresh

import (
	"cmp"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// takeImports takes the spec's import and the plugin's hand-over, each once. It returns those that a logout came after,
// which are to be revoked.
func (d *decider) takeImports() (loggedOut []TokenFamily) {
	if offer := d.specImport; offer != nil && offer.Problem == nil && d.HasUsed(offer.Fingerprint()) {
		d.Imports.FromSpec, d.Imports.Digest = offer.Fingerprint(), offer.Digest
		d.Imports.noteUsed(offer)
	}
	for _, offer := range d.newImports(d.specImport, d.handover) {
		isHandover := offer == d.handover
		var refusal End
		switch {
		case offer.Problem != nil:
			refusal = End{Reason: offer.Problem.Reason, Detail: offer.Problem.Message, At: d.now}
		case isHandover && d.wasPastedBefore(offer):
			refusal = End{
				Reason: v1alpha1.ReasonImportAlreadyUsed, At: d.now,
				Detail: "This session has taken that token before, and sending it again could end the session. Log in again for a new one.",
			}
		case d.logoutRequest == d.Handled.Logout.Last() && offer.precedes(d.logoutRequest):
			d.markImportUsed(offer)
			loggedOut = append(loggedOut, offer.family(d.facts, d.now))
			refusal = End{Reason: v1alpha1.ReasonLoggedOut, Detail: "A logout came after this login, and has ended it.", At: d.now}
		default:
			refusal = d.adopt(offer)
		}
		if isHandover {
			d.Imports.HandoverRefusal = refusal
			d.Handled.Login.add(offer.Source)
		}
		// A problem with the spec's Secret is found again at each reconcile. Stored, it would outlast the Secret's repair.
		lastsWithSecret := !isHandover && offer.Problem != nil
		if refusal.Reason != "" && refusal.Reason != v1alpha1.ReasonLoggedOut && !lastsWithSecret {
			d.Imports.Failure = refusal
		}
	}
	return loggedOut
}

// wasPastedBefore reports whether a person has pasted a token that this session has already.
func (d *decider) wasPastedBefore(offer *Import) bool {
	if offer.justIssued() || d.correctsProvider(offer) {
		return false
	}
	return d.HasUsed(offer.Fingerprint()) || d.hasRefreshTokenOf(offer)
}

// correctsProvider reports whether a person has imported a token again, after correcting the provider's URL. The token has
// never been sent, and this says that it is meant for the provider that the spec names now.
func (d *decider) correctsProvider(offer *Import) bool {
	current := &d.Current
	neverSent := !current.Source.hasWorked() && !current.isClaimed() && !current.Refresh.Usage.MayBeSpent()
	return d.hasRefreshTokenOf(offer) && neverSent && current.wouldGoToAnotherProvider(d.facts)
}

func (s *State) hasRefreshTokenOf(offer *Import) bool {
	return offer.Refresh != "" && offer.Refresh == s.Current.Refresh.Token
}

// dropEarlierImportsTokens is for a Secret that has been given a new refresh token, and still has its other keys. Those tokens
// may have been revoked, or be another account's. Without them, the new refresh token is sent at once.
func (d *decider) dropEarlierImportsTokens() {
	wasUsed := func(value token.Value) bool { return value != "" && d.HasUsed(value.Fingerprint()) }
	for _, offer := range d.newImports(d.specImport, d.handover) {
		switch {
		case offer.justIssued():
		case offer.Refresh != "" && wasUsed(offer.Access):
			offer.Tokens, offer.ExpiresAt, offer.Extra = Tokens{Refresh: offer.Refresh}, time.Time{}, nil
		case wasUsed(offer.ID):
			offer.ID = ""
		}
	}
}

func (d *decider) markImportUsed(offer *Import) {
	imports := &d.Imports
	imports.noteUsed(offer)
	imports.Origin = d.facts.Spec.Origin
	if offer == d.specImport {
		imports.FromSpec, imports.Digest = offer.Fingerprint(), offer.Digest
	}
}

// adopt makes an import the candidate, or says why not.
func (d *decider) adopt(offer *Import) (refusal End) {
	d.markImportUsed(offer)
	d.Imports.Failure = End{}
	if offer.Proven == d.facts.Inputs.ProviderSettings {
		d.WorkingSettings = offer.Proven
	}

	family := offer.family(d.facts, d.now)
	accountUnchecked := d.facts.Spec.ExpectedAccount != "" && !offer.Account().Known()
	if accountUnchecked && offer.Refresh != "" && !offer.justIssued() {
		// A refresh may show whose session it is, so nothing is published before that.
		family.Access = Access{}
	}
	if offer == d.specImport {
		d.Imports.Suspect.distrust(&family)
		d.Imports.Suspect = Suspect{}
	}

	switch {
	case d.hasRefreshTokenOf(offer):
		if offer.justIssued() || d.correctsProvider(offer) {
			// Some providers give a login the refresh token that the session has. An exchange may be sending it right now.
			family.Claim = d.Current.Claim
			d.setCurrent(family, d.facts)
		}
	case offer.Refresh == "" && d.wouldLoseRefreshToken(offer):
		return End{
			Reason: v1alpha1.ReasonNoRefreshToken, At: d.now,
			Detail: "The import has no refresh token, so it does not replace the session, which has one. " +
				"Import a refresh token, or log out first.",
		}
	case !family.hasToken():
		if !d.HasTokens() {
			d.end(End{Reason: v1alpha1.ReasonNoRefreshToken, At: d.now})
		}
		return End{
			Reason: v1alpha1.ReasonNoRefreshToken, At: d.now,
			Detail: "The import has no refresh token, and its access token has expired. Import a session with a refresh_token.",
		}
	default:
		d.Candidate = family
	}
	return End{}
}

// wouldLoseRefreshToken reports whether tokens that cannot be renewed are worth less than what the session has. A refresh token
// that is held back or was refused may still work. Only a person's new login gives that up.
func (d *decider) wouldLoseRefreshToken(offer *Import) bool {
	if offer.justIssued() {
		return d.HasAccessToken() && d.Current.mayBeSent(d.facts)
	}
	return d.Current.Refresh.Token != "" || d.Candidate.Refresh.Token != ""
}

// family returns the token family that the import begins. It leaves out an access token that has expired.
func (i *Import) family(facts *Facts, now time.Time) TokenFamily {
	tokens := i.Tokens
	tokens.HideRefreshToken(tokens.Refresh)
	family := tokens.Family()
	family.Scope, family.Extra, family.Server, family.Refresh.ExpiresAt = i.Scope, i.Extra, i.Server, i.RefreshExpiresAt

	source := &family.Source
	*source = Source{Import: i.Fingerprint(), StartedAt: now, Origin: cmp.Or(i.Origin, facts.Spec.Origin), Endpoint: i.Endpoint}
	source.Realm = cmp.Or(i.Realm, facts.Spec.Realm)
	if i.justIssued() && i.Settings.Client == facts.Inputs.LoginSettings.Client {
		source.Client = facts.client()
	}
	if i.Settings.known() {
		// The spec may have a password too. A person's login stands in for that one, and must not count as outdated at once.
		source.Settings = i.Settings
		source.Settings.User, source.Settings.Claims = facts.Inputs.LoginSettings.User, facts.Inputs.LoginSettings.Claims
		source.Settings.Parent = facts.Inputs.LoginSettings.Parent
	}
	if source.hasWorked() && source.Origin == facts.Spec.Origin {
		source.RevocationOrigin = facts.Spec.RevocationOrigin
	}

	access := &family.Access
	access.ExpiresAt, access.ExpiryStated, access.IDExpiresAt = i.ExpiresAt, !i.ExpiresAt.IsZero(), i.ID.Claims().Expiry.Time()
	if access.ExpiresAt.IsZero() && i.Refresh == "" {
		access.ExpiresAt = Never
		if facts.Spec.CanLogIn {
			access.ExpiresAt = now.Add(facts.Spec.DefaultLifetime)
		}
	}
	if access.Token == "" || !access.ExpiresAt.After(now) {
		// The ID token stays, because it says whose the session is.
		access.Token, access.ExpiresAt = "", time.Time{}
	}
	return family
}

// promoteCandidate makes the candidate the session without trying it first, if there is no working session to protect or
// no refresh token to try.
func (d *decider) promoteCandidate() {
	candidate := d.Candidate
	needsTrial := d.IsWorking() && candidate.Refresh.Token != ""
	keptForResend := candidate.Failure.Outcome == Rejected
	if candidate.Source.Import == "" || needsTrial || keptForResend {
		return
	}
	candidate.Source.HasServed = candidate.Access.Token != "" && !candidate.Source.hasWorked()
	d.Candidate, d.Login.Claim = TokenFamily{}, Claim{}
	d.setCurrent(candidate, d.facts)
}
