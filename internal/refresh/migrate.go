package refresh

import (
	"cmp"
	"time"

	"github.com/authsession/authsession/internal/token"
)

// This file has all that knows what earlier releases stored.
//
// A state is migrated in memory, and is never written only for that. During an upgrade, an old pod may still hold a token
// that it has not committed. If the new leader rewrote that state in a newer version, the old pod could never store it.

// migrate fills in what the documents of earlier releases lack. Only Decode calls it.
func migrate(stored *storedState) {
	// Before there was a list of hand-overs, only the last was stored.
	stored.Handled.Login.add(stored.Imports.Handover)

	// Before the imports had an origin of their own, that of the tokens stood for it.
	if len(stored.Imports.Used) > 0 {
		stored.Imports.Origin = cmp.Or(stored.Imports.Origin, stored.Current.Origin)
	}

	// A token that a newer state may have spent was also given a failure, though no exchange had failed.
	for _, family := range []*storedFamily{&stored.Current, &stored.Candidate} {
		if family.Behind != "" && family.Failure.Reason == family.Behind {
			family.Failure = storedFailure{}
		}
	}
}

// assumptions has what a document cannot be given at Decode, because it comes from the spec and its Secrets. They are taken
// as they were when this process first saw the state. A change after that is noticed, though nothing has been written.
type assumptions struct {
	firstSeen    time.Time
	settings     LoginSettings
	credentials  token.Fingerprint
	client       Client
	realm        Realm
	importDigest token.Fingerprint
	// importedTokens are those of the import that the state has taken. Earlier releases recorded only one of them.
	importedTokens Tokens
}

// fillIn gives the state what it lacks. It returns the assumptions to keep for the next reconcile, if any are needed.
func (a *assumptions) fillIn(s *State, facts *Facts, now time.Time) *assumptions {
	source := &s.Current.Source
	knowsSettings := source.Settings.known() && !source.StartedAt.IsZero() && s.TriedCredentials != ""
	lacksSettings := s.HasAccessToken() && !knowsSettings
	lacksDigest := s.Imports.FromSpec != "" && s.Imports.Digest == ""
	lacksRealm := source.Origin != "" && source.Realm.Path == ""
	lacksClient := source.hasWorked() && source.Client.ID == "" && facts.Spec.Client.ID != ""
	if !lacksSettings && !lacksDigest && !lacksRealm && !lacksClient {
		return nil
	}

	a = cmp.Or(a, &assumptions{firstSeen: now, realm: facts.Spec.Realm})
	if !a.settings.known() {
		a.client = facts.client()
	}
	a.settings, a.credentials = cmp.Or(a.settings, facts.Inputs.LoginSettings), cmp.Or(a.credentials, facts.Inputs.ClientCredentials)
	if offer := facts.Inputs.Import; lacksDigest && offer != nil {
		if a.importDigest == "" && s.hasSeen(offer) {
			a.importDigest = offer.Digest
		}
		if offer.Problem == nil && s.HasUsed(offer.Fingerprint()) {
			a.importedTokens = offer.Tokens
		}
		s.Imports.Digest = a.importDigest
		s.Imports.noteUsed(&Import{Tokens: a.importedTokens})
	}
	s.assumeSettings(a.settings, a.credentials, a.firstSeen)
	if lacksRealm && source.Origin == facts.Spec.Origin {
		source.Realm = a.realm
	}
	// If the client ID has changed since the login, the earlier one is not known, and the token goes on with the spec's.
	if lacksClient && source.Settings.known() && source.Settings.Client == a.settings.Client {
		source.Client = a.client
	}
	return a
}

// hasSeen reports whether the release that wrote the state has read the import Secret as it is now. If the Secret was written
// after the last thing that happened to the session, it may hold a new import that is still waiting.
func (s *State) hasSeen(offer *Import) bool {
	if offer.Problem == nil && s.HasUsed(offer.Fingerprint()) {
		return true
	}
	lastEvent := later(later(s.Current.IssuedAt, s.Current.Source.StartedAt), s.End.At)
	return !offer.ChangedAt.After(lastEvent)
}

// hasGeneration is false for a state that has never had tokens, and for one that was last written by a release that kept no
// count. The count cannot be filled in, so such a state is compared with others by its revision and its time of issue.
func (s *State) hasGeneration() bool { return s.Generation > 0 }

// startGenerationAfter is for a state with no count that is ahead of a copy with one. That happens when the operator was
// rolled back, and the earlier release dropped the count. Counting from one again would put this state behind its copy.
func (s *State) startGenerationAfter(older *State) {
	if !s.hasGeneration() && older.hasGeneration() {
		s.Generation = older.Generation + 1
	}
}
