package refresh

import (
	"cmp"
	"time"

	"github.com/authsession/authsession/api/v1alpha1"
)

// These are the entries of commitTable.

func ignore(*commit) bool { return false }

// store keeps the refresh token that the provider now expects, with as much else as the reply allows.
func store(c *commit) bool {
	switch {
	case c.result.Outcome == Succeeded:
		return c.storeTokens()
	case c.result.Reason == v1alpha1.ReasonWrongAccount:
		c.storeWrongAccountsRefreshToken()
	default:
		c.storeOnlyRefreshToken()
	}
	return true
}

// reject ends the session, gives up the import, or keeps a refused password from being tried again.
func reject(c *commit) bool {
	if c.kind == KindLogin {
		c.recordFailure()
		if c.state.isRecovering() {
			c.state.end(End{Reason: v1alpha1.ReasonStateLost, At: c.now})
		}
		return true
	}
	if alreadyRecorded := c.relation != claimStands && c.state.Attempt(c.target).StillRejected(c.facts); alreadyRecorded {
		return false
	}
	c.rejectRefreshToken()
	return true
}

// markInDoubt notes that the refresh token may be spent. Its Usage then decides whether it is sent again.
func markInDoubt(c *commit) bool {
	c.recordFailure()
	if family := c.state.familyFor(c.target); family != nil {
		family.Refresh.markUnknownOutcome(c.claim.ID, c.result.Cause == CauseUnreadable)
	}
	return true
}

// markSpent is for a token that another process has marked as possibly spent. An unreadable success shows that it is spent.
func markSpent(c *commit) bool {
	stored := &c.state.familyFor(c.target).Refresh
	if c.result.Cause != CauseUnreadable || stored.ExchangeID != c.claim.ID || stored.Usage != NoResponse || stored.isReusable() {
		return false
	}
	return markInDoubt(c)
}

// unmark is for an exchange that spent nothing. If another process gave up waiting for it and marked the token as possibly
// spent, this takes the mark back.
func unmark(c *commit) bool {
	stored, sent := &c.state.familyFor(c.target).Refresh, &c.sent.Refresh
	if stored.ExchangeID != c.claim.ID {
		return false
	}
	stored.Usage, stored.ExchangeID = sent.Usage, sent.ExchangeID
	return true
}

// backOff keeps all tokens: an unreachable provider signs nobody out.
func backOff(c *commit) bool {
	c.recordFailure()
	return true
}

// recordFailure replaces the claim with the failure and its backoff.
func (c *commit) recordFailure() {
	attempt := c.state.Attempt(c.target)
	*attempt = Attempt{Failure: attempt.Failure.next(c.result, c.claim.ID, c.facts, c.now)}
	if c.kind == KindLogin {
		attempt.Failure.ParentToken = c.facts.Inputs.Parent.Token
	}
}

// successor returns the family that was sent, with the refresh token that the provider now expects.
func (c *commit) successor() TokenFamily {
	family, settings := c.sent, c.facts.Inputs.LoginSettings
	family.Refresh = c.sent.Refresh.successor(c.result.Tokens.Refresh)
	family.Server, family.Attempt = c.result.Server, Attempt{}

	source := &family.Source
	source.StartedAt = cmp.Or(source.StartedAt, c.result.SentAt)
	if !source.Settings.known() {
		source.Settings = settings
	} else if !source.hasWorked() {
		// The operator could only assume which client an import belongs to. Its first refresh shows which it is.
		source.Settings.Client = cmp.Or(settings.Client, source.Settings.Client)
	}
	source.Origin, source.Endpoint, source.RevocationOrigin = c.facts.Spec.Origin, c.result.Endpoint, c.facts.Spec.RevocationOrigin
	source.Realm, source.HasServed = c.facts.Spec.Realm, false
	if source.EarlierClient(c.facts.Spec.Client.ID) == nil {
		source.Client = c.facts.client()
	}
	return family
}

// storeTokens makes the session run on the tokens of a successful exchange.
func (c *commit) storeTokens() bool {
	s := c.state
	if c.target == KindImport && c.relation == tokenGivenUp && s.IsWorking() {
		// Another process sent this import again, and was rejected. The provider may have ended that login over it, so the new
		// token is tried like a new import, and does not replace the working session yet.
		if s.Candidate.Refresh.Token != "" {
			return false
		}
		s.Candidate, s.Imports.Failure = c.successor(), End{}
		return true
	}

	family := c.successor().withTokens(c.result, &s.Current, &c.facts.Spec)
	if c.relation != claimStands && c.kind != KindLogin {
		family.Refresh.Usage = StoredLate
	}
	if s.LoginRace == c.before.LoginRace {
		// This call began after the race was noted, so its token is newer than both.
		s.LoginRace = ""
	}
	if s.accessTokenWasReported() {
		s.Reports.RefreshedAt = c.now
	}
	switch c.target {
	case KindLogin:
		s.Login = Attempt{}
	case KindImport:
		// Clearing the login's claim keeps a login that is still under way from replacing the import.
		s.Candidate, s.Imports.Failure, s.Login.Claim = TokenFamily{}, End{}, Claim{}
	}
	if c.sent.Failure.ResendID != "" {
		// A token that was rejected has worked, so the account is no longer blocked. Clear the login's failure too, since the
		// same block probably caused it.
		s.Login.Failure = Failure{}
	}
	if c.now.Sub(s.Imports.Failure.At) > importFailureShown && s.Candidate.Failure.Outcome != Rejected {
		s.Imports.Failure = End{}
	}
	if usedSpecsClient := family.Source.EarlierClient(c.facts.Spec.Client.ID) == nil; usedSpecsClient {
		s.WorkingSettings = c.facts.Inputs.ProviderSettings
	}
	s.Imports.noteAccepted(family.Source.Import)
	s.setCurrent(family, c.facts)
	return true
}

// storeOnlyRefreshToken is for a reply that has a new refresh token and is otherwise unusable. Workloads keep the access
// token that they have.
func (c *commit) storeOnlyRefreshToken() {
	s, family := c.state, c.successor()
	if c.result.Outcome == Unknown {
		// The doubt was about the old token. The new one has never been sent.
		c.result.Outcome = Transient
	}
	family.Failure = c.sent.Failure.next(c.result, c.claim.ID, c.facts, c.now)
	switch c.target {
	case KindImport:
		s.Candidate = family
		return
	case KindLogin:
		// If the new token is rejected too, the next login must wait for a backoff, or the two would loop.
		c.recordFailure()
	}
	if s.hasAnotherProvidersToken(&c.facts.Spec) {
		s.clearAccess()
	}
	family.Access = s.Current.Access
	if c.target == KindLogin {
		// The ID token would outlast the next refresh, and it is of the earlier login.
		family.Access.IDToken, family.Access.IDExpiresAt = "", time.Time{}
	}
	s.Current, s.End = family, End{}
}

// storeWrongAccountsRefreshToken stores nothing for workloads. It may be spec.expectedAccount that is wrong, and correcting
// that must not take a new login, so the refresh token is kept.
func (c *commit) storeWrongAccountsRefreshToken() {
	s, family := c.state, c.successor()
	// A later reply may have no claims. The ID token is kept so that such a reply does not pass the check.
	family.Access = Access{IDToken: cmp.Or(c.result.Tokens.ID, c.sent.Access.IDToken)}
	family.Failure = c.sent.Failure.next(c.result, c.claim.ID, c.facts, c.now)
	// A resend would bring the same account, so none is offered.
	family.Failure.ResendID = ""
	s.Imports.noteAccepted(family.Source.Import)

	end := End{Reason: v1alpha1.ReasonWrongAccount, Detail: c.result.Detail, At: c.now}
	if c.target == KindImport {
		s.Candidate = family
	} else {
		s.end(end)
		s.Current = family
	}
	if c.target == KindImport || c.facts.Spec.CanLogIn {
		end.Token = family.Source.Import
		end.Detail = "The new token is not used: " + end.Detail + ". Log in as the expected account, or correct that field."
		s.Imports.Failure = end
	}
}

// rejectRefreshToken ends the session, or gives up the import.
func (c *commit) rejectRefreshToken() {
	s, family := c.state, c.state.familyFor(c.target)
	end := End{Reason: c.result.Reason, Detail: c.result.Detail, At: c.now, Token: c.sent.Refresh.Token.Fingerprint()}
	usedBefore := c.sent.Refresh.Usage != Unused
	usedMeanwhile := family.Refresh.Usage.MayBeSpent() && family.Refresh.ExchangeID != c.claim.ID
	if usedBefore || usedMeanwhile {
		end.Reason = v1alpha1.ReasonRotationLost
	}
	c.recordFailure()
	if c.target == KindRefresh {
		s.endUnlessLoginFollows(end, c.facts)
	}

	// If the session carries on, with its earlier tokens or by a login, the phase will not show that an import has failed.
	loginReplacesImport := !c.sent.Source.hasWorked() && c.facts.Spec.CanLogIn
	if c.target == KindImport || loginReplacesImport {
		end.Reason = v1alpha1.ReasonImportRejected
		end.Detail = "The provider rejected the new token (" + c.result.Detail + "), and the session carries on without it. " +
			"Log in again for another."
		s.Imports.Failure = end
	}

	// A mistyped client ID gets the same answer as a dead token. So the token is erased only under settings that have worked.
	settingsHaveWorked := s.WorkingSettings == c.facts.Inputs.ProviderSettings && !c.sent.ClientChanged(c.facts)
	// An import that was made for another provider follows the spec, and this one's answer says nothing about it.
	askedItsProvider := !c.sent.IsOfAnotherProvider(&c.facts.Spec)
	if c.result.Cause == CauseTokenDead && settingsHaveWorked && askedItsProvider {
		*family = family.withoutRefreshToken(c.target == KindRefresh)
	}
}

// withoutRefreshToken returns what workloads still see of the family until a login replaces it, which may be nothing.
func (f *TokenFamily) withoutRefreshToken(isPublished bool) TokenFamily {
	if !isPublished || f.Access.Token == "" {
		return TokenFamily{}
	}
	return TokenFamily{
		Access: f.Access, IssuedAt: f.IssuedAt, Scope: f.Scope, LoginScope: f.LoginScope, Extra: f.Extra,
		Source: Source{
			Origin: f.Source.Origin, Realm: f.Source.Realm, StartedAt: f.Source.StartedAt, Settings: f.Source.Settings, Upstream: f.Source.Upstream,
		},
	}
}
