package refresh

import "context"

// The token Secret, its shared copies and the condition Ready follow from the state and the spec by the rules in this file.

// Published returns the family whose access token workloads get. It is empty if they get none.
func (s *State) Published() *TokenFamily {
	if s.Withheld {
		return &TokenFamily{}
	}
	return &s.Current
}

// Publishable reports whether the token Secret follows from this state. It does not before the first token. Nor does it
// while a lost state is being replaced, because the last published token serves workloads better than none.
func (s *State) Publishable() bool {
	keepsLastToken := s.isRecovering() && !s.Withheld
	return s.Revision > 0 && !keepsLastToken
}

// MayPublish reports whether the token Secret or a shared copy may be written from this state now.
func (s *State) MayPublish(facts *Facts) bool {
	observed := &facts.Observed
	switch {
	case s.Revision < observed.revision() || s.RolledBack(observed):
		// Readers must never see the Secret go back.
		return false
	case s.hasAnotherProvidersToken(&facts.Spec) && !s.Withheld:
		// The state has not caught up with the spec. The old token must not be written beside the new spec's proxy settings.
		return false
	default:
		return s.Publishable()
	}
}

// VouchesForTokenSecret reports whether a token in the token Secret counts as this session's, from the spec's provider.
func (s *State) VouchesForTokenSecret(facts *Facts, publishedRevision int64) bool {
	// Suppose that the Secret's token did not count, or may be from an earlier spec's provider, and the state has a newer one.
	// That counts only once it is published.
	isInDoubt := facts.Observed.Status.ExpiresAt == nil || facts.Observed.SpecChanged
	awaitsPublish := isInDoubt && publishedRevision < s.Revision
	return s.VouchesForItsToken(facts) && !awaitsPublish
}

// TokenSecretWasPutBack reports whether the token Secret is older than one that has been published from this state, as after
// a restore while the session is suspended. Nothing says which provider or account its token is from.
func (s *State) TokenSecretWasPutBack(observed *Observed, publishedRevision int64) bool {
	return publishedRevision < observed.Status.Revision && s.Publishable() && !s.RolledBack(observed)
}

// VouchesForItsToken reports whether nothing in the state speaks against the token that it has, or had before it was lost.
func (s *State) VouchesForItsToken(facts *Facts) bool {
	return !s.Withheld && !s.Current.IsOfAnotherProvider(&facts.Spec) && !s.distrustsLastToken(facts)
}

// distrustsLastToken is about the token that a lost state has left in the token Secret. That normally stays until it expires.
func (s *State) distrustsLastToken(facts *Facts) bool {
	observed := &facts.Observed
	switch newerStateIsLost := s.isRecovering() || s.RolledBack(observed); {
	case !newerStateIsLost || !observed.HasPublishedToken:
		return false
	case facts.Inputs.Parent.Gone:
		return true
	case observed.Status.ExpiresAt == nil:
		// This AuthSession has not reported that token. A deleted one with the same name has left it behind, and it may have
		// been revoked, or be another account's.
		return true
	case s.RolledBack(observed) && observed.SpecChanged:
		// This older state says nothing of the newer one's provider, and the change to the spec may have been one of the provider.
		return true
	case s.Current.Source.Origin != "":
		return s.Current.IsOfAnotherProvider(&facts.Spec)
	default:
		// Nothing says any more which provider issued it, and any change to the spec may have been one of the provider. So may an
		// earlier change, if the token Secret has been put back to an older version.
		return observed.SpecChanged || observed.PublishedRevision < observed.Status.Revision
	}
}

// withholdDistrustedToken empties the token Secret, until the session has a token of its own.
func (d *decider) withholdDistrustedToken() {
	if !d.Withheld && d.distrustsLastToken(d.facts) {
		d.Withheld = true
		d.Revision++
	}
}

// CheckBeforeFirstPublish is for a token Secret that is missing, or was written for another AuthSession of this name. No
// resourceVersion guards that write, so a stale cache could bring back a deleted session's token, or an older one.
func (s *State) CheckBeforeFirstPublish(ctx context.Context, facts *Facts, store Store, cluster Cluster) error {
	stored, err := store.Load(ctx)
	if err != nil {
		return err
	}
	live, err := cluster.Session(ctx)
	if err != nil {
		return err
	}
	stateChanged := stored == nil || stored.ID != s.ID || stored.Revision != s.Revision
	if facts.sessionIsGone(live) || stateChanged {
		return ErrConflict
	}
	return nil
}
