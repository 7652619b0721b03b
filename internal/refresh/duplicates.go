package refresh

import (
	"cmp"
	"slices"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

// People import one refresh token into two sessions, as when they copy a manifest with its Secret to a second namespace.
// The second session would send a spent token, and so end the first. Only the session that took it first may have it.

// TokenKeys returns the keys by which other sessions find the refresh tokens that this one holds or has imported. They
// leave the provider out, because one can be spelt in many ways. The exception is an import that never worked here,
// which may have been meant for another provider.
func (s *State) TokenKeys() []token.Fingerprint {
	keys := slices.Clone(s.Imports.Accepted)
	for _, imported := range s.Imports.Used {
		keys = append(keys, triedAtKey(s.Imports.Origin, imported))
	}
	for _, family := range s.bothFamilies() {
		switch held := family.Refresh.Token.Fingerprint(); {
		case held == "":
		case !family.Source.hasWorked() && family.Failure.Outcome == Rejected:
			keys = append(keys, triedAtKey(family.Source.Origin, held))
		default:
			keys = append(keys, held, heldNowKey(held), cmp.Or(family.Source.Import, held))
		}
	}
	return keys
}

func triedAtKey(origin string, imported token.Fingerprint) token.Fingerprint {
	return token.FingerprintOf(origin, string(imported))
}

func heldNowKey(held token.Fingerprint) token.Fingerprint { return "held " + held }

// needsOwner reports whether a new import has a refresh token that this session would take.
func (s *State) needsOwner(offer *Import) bool {
	alreadyOurs := s.HasUsed(offer.Refresh.Fingerprint()) && !offer.justIssued()
	return offer.Refresh != "" && offer.Problem == nil && !alreadyOurs
}

// findImportOwners asks the cluster which session has the right to each new import's refresh token.
func (s *State) findImportOwners(facts *Facts, cluster Cluster) (owners map[token.Fingerprint]types.NamespacedName) {
	for _, offer := range s.newImports(s.changedImport(facts), facts.Inputs.Handover) {
		// Asking reserves the token, which would keep it from the session of the right account.
		if !s.needsOwner(offer) || offer.Account().IsNot(facts.Spec.ExpectedAccount) {
			continue
		}
		if owners == nil {
			owners = map[token.Fingerprint]types.NamespacedName{}
		}
		owners[offer.Fingerprint()] = s.ownerOf(offer, facts, cluster)
	}
	return owners
}

// ownerOf returns the session with the right to an import's refresh token. It is empty if that session is gone.
func (s *State) ownerOf(offer *Import, facts *Facts, cluster Cluster) types.NamespacedName {
	self, key := facts.Session, offer.Fingerprint()
	// A token that a login has just been issued is unspent, whoever had it once. It only matters who has it now.
	holders := cluster.Holders(heldNowKey(key))
	if !offer.justIssued() {
		holders = append(cluster.Holders(key), cluster.Holders(triedAtKey(facts.Spec.Origin, key))...)
	}
	switch other := slices.IndexFunc(holders, func(holder types.NamespacedName) bool { return holder != self }); {
	case other >= 0:
		return holders[other]
	case len(holders) > 0 || offer.justIssued():
		return self
	case slices.Contains(s.Imports.Duplicates, key):
		return types.NamespacedName{}
	default:
		return cluster.Reserve(key)
	}
}

// refuseDuplicates gives a problem to each new import that another session has taken.
func (d *decider) refuseDuplicates() {
	for _, offer := range d.newImports(d.specImport, d.handover) {
		imported := offer.Fingerprint()
		owner := d.importOwners[imported]
		if !d.needsOwner(offer) || owner == d.facts.Session {
			continue
		}
		offer.Problem = Problemf(v1alpha1.ReasonDuplicateImport,
			"The imported refresh token was taken by %s. Using it twice could end that session, so it is never sent from here. "+
				"Log in once more for a token of this session's own, or share the other's token Secret.",
			DescribeOther(d.facts.Session.Namespace, owner))
		if !slices.Contains(d.Imports.Duplicates, imported) {
			d.Imports.Duplicates = appendBounded(d.Imports.Duplicates, imported, importsRemembered)
		}
	}
}

// DescribeOther names another session only to those who share its namespace.
func DescribeOther(namespace string, other types.NamespacedName) string {
	switch other.Namespace {
	case "":
		return "another session"
	case namespace:
		return "the session " + other.Name + " (Secret " + v1alpha1.StateSecretName(other.Name) + ")"
	default:
		return "a session in another namespace"
	}
}
