package controllers

import (
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/secrets"
)

const (
	minSetback = 250 * time.Millisecond
	maxSetback = 10 * time.Second
)

// memory is what this process knows of a session beyond what is stored. Losing it loses no token.
type memory struct {
	// Passes never overlap, so these need no lock.
	inputs   secrets.Memo
	waits    refresh.Waits
	passes   setback
	tokenUID types.UID
	// revokeBy ends a deletion's wait. revoked is one more than the revision whose tokens it has tried.
	revokeBy time.Time
	revoked  int64

	// Passes share these with the running exchange.
	mutex   sync.Mutex
	busy    bool
	trouble *refresh.Problem
	claims  setback
	policy  v1alpha1.DeletionPolicy
	request string
	// landed counts the exchanges that have ended, seen those that a pass began after, and shown those
	// that such a pass has published.
	landed, seen, shown int
}

func (m *memory) beginPass(session *v1alpha1.AuthSession) (busy bool) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if session.DeletionTimestamp.IsZero() {
		m.revokeBy, m.revoked = time.Time{}, 0
	}
	m.policy, m.request, m.seen = session.Spec.DeletionPolicy, request(session, v1alpha1.RefreshRequestedAnnotation), m.landed
	return m.busy
}

func (m *memory) endPass() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.shown = m.seen
}

func (m *memory) beginExchange() {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.busy = true
}

func (m *memory) endExchange(claimErr error, now time.Time) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	m.busy, m.trouble = false, nil
	m.landed++
	if claimErr == nil {
		m.claims = setback{}
	} else {
		m.claims.record(claimErr, now)
	}
}

func (m *memory) setTrouble(problem *refresh.Problem) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	// A timeout can fire just as its call ends.
	if m.busy {
		m.trouble = problem
	}
}

// exchangeTrouble returns what is wrong with the running exchange or the last claim, and when to claim again.
func (m *memory) exchangeTrouble(due bool) (*refresh.Problem, time.Time) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.trouble != nil {
		return m.trouble, time.Time{}
	}
	if !due {
		if m.seen == m.landed && !m.busy {
			m.claims = setback{}
		}
		return m.claims.problem(), time.Time{}
	}
	return m.claims.problem(), m.claims.retryAt
}

func (m *memory) deletionPolicy() v1alpha1.DeletionPolicy {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.policy
}

func (m *memory) refreshRequest() string {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return m.request
}

// setback is a run of failed requests to the API server. Its backoff cannot be stored, for that very reason.
type setback struct {
	count   int
	retryAt time.Time
	err     error
}

func (s *setback) record(err error, now time.Time) {
	s.retryAt, s.err = now.Add(min(minSetback<<min(s.count, 8), maxSetback)), err
	if s.count == 0 && isConflict(err) {
		s.retryAt = now
	}
	s.count++
}

// lasting is false for a failure that the next try may well mend.
func (s *setback) lasting() bool { return s.count >= 2 }

func (s *setback) problem() *refresh.Problem {
	if !s.lasting() || isConflict(s.err) {
		return nil
	}
	return refresh.Problemf(v1alpha1.ReasonSecretWriteFailed,
		"The operator cannot write: %s. No token is lost, and it keeps trying. Check the namespace's quota and admission policies, and the operator's RBAC.", s.err)
}

// memories holds the memory of each session.
type memories struct {
	mutex     sync.Mutex
	bySession map[client.ObjectKey]*memory
}

func (all *memories) of(session client.ObjectKey) *memory {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	if all.bySession == nil {
		all.bySession = map[client.ObjectKey]*memory{}
	}
	if all.bySession[session] == nil {
		all.bySession[session] = &memory{}
	}
	return all.bySession[session]
}

// forget reports whether it dropped a memory. One with a running exchange stays, for a new session of
// the same name must know of that.
func (all *memories) forget(session client.ObjectKey) bool {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	m := all.bySession[session]
	if m == nil {
		return false
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if !m.busy {
		delete(all.bySession, session)
	}
	return !m.busy
}

// published reports whether a pass has followed every exchange.
func (all *memories) published() bool {
	all.mutex.Lock()
	defer all.mutex.Unlock()
	for _, m := range all.bySession {
		m.mutex.Lock()
		behind := m.shown != m.landed
		m.mutex.Unlock()
		if behind {
			return false
		}
	}
	return true
}
