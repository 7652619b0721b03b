package controllers

import (
	"slices"
	"sync"
	"time"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// duplicateRecheck is how often a refused import looks whether its token has become free.
const duplicateRecheck = 5 * time.Second

// holdings knows which session has which refresh token. Two sessions on one rotating token kill each other.
type holdings struct {
	mutex     sync.Mutex
	holders   map[refresh.Fingerprint]client.ObjectKey
	bySession map[client.ObjectKey][]refresh.Fingerprint
}

// set replaces what a session holds.
func (h *holdings) set(session client.ObjectKey, held []refresh.Fingerprint) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	for _, holding := range h.bySession[session] {
		delete(h.holders, holding)
	}
	delete(h.bySession, session)
	for _, holding := range held {
		h.take(session, holding)
	}
}

// reserve adds to what a session holds, and returns who holds that now.
func (h *holdings) reserve(session client.ObjectKey, holding refresh.Fingerprint) client.ObjectKey {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	return h.take(session, holding)
}

func (h *holdings) take(session client.ObjectKey, holding refresh.Fingerprint) client.ObjectKey {
	if holder, taken := h.holders[holding]; taken {
		return holder
	}
	if h.holders == nil {
		h.holders, h.bySession = map[refresh.Fingerprint]client.ObjectKey{}, map[client.ObjectKey][]refresh.Fingerprint{}
	}
	h.holders[holding], h.bySession[session] = session, append(h.bySession[session], holding)
	return session
}

// refuseDuplicates reserves the tokens that this pass may import, or marks them as another session's.
func (p *pass) refuseDuplicates(seen *observation) {
	in := seen.intent
	for _, offer := range slices.DeleteFunc([]*refresh.Import{in.Import, in.Handover}, func(i *refresh.Import) bool { return i == nil }) {
		if in.Suspended || offer.Refresh == "" || seen.state != nil && seen.state.HasUsed(offer.Fingerprint()) {
			continue
		}
		holder := p.holdings.reserve(p.key, refresh.Holding(in.Origin, offer.Fingerprint()))
		if holder == p.key {
			continue
		}
		whose := "a session in another namespace"
		if holder.Namespace == p.key.Namespace {
			whose = "the session " + holder.Name + " (Secret " + v1alpha1.StateSecretName(holder.Name) + ")"
		}
		offer.Problem = refresh.Problemf(v1alpha1.ReasonDuplicateImport,
			"The imported refresh token belongs to %s, which sending it could end. Log in once more for a token of this session's own, or share the other's token Secret.", whose)
		p.wakeBy(p.clock.Now().Add(duplicateRecheck))
	}
}
