package refresh

import (
	"context"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

var (
	// ErrConflict means that the state has changed since it was read.
	ErrConflict = errors.New("the state has changed")
	// ErrNotWritten marks a write that certainly did not happen. Any other failed write may have.
	ErrNotWritten = errors.New("not written")
	// ErrForbidden marks a read that the operator has no right to make.
	ErrForbidden = errors.New("the state may not be read")
)

// Store reads and writes one session's state. It remembers the version that it last saw.
type Store interface {
	// Load reads the state from the API server, and not from a cache. It returns nil if that is missing or damaged.
	Load(ctx context.Context) (*State, error)
	// Save writes the state, on condition that it is still as this Store last read or wrote it.
	Save(ctx context.Context, state State) error
	// CreatedAt returns when the Secret was created, or zero. A copy or a restore is newer than its original.
	CreatedAt() time.Time
}

// Cluster is what one session can find out beyond its own Secrets.
type Cluster interface {
	// Session reads the AuthSession from the API server. If it is gone, the error is ErrConflict.
	Session(ctx context.Context) (*v1alpha1.AuthSession, error)
	// Copies reads, from the API server, the other states that have one of the keys. See State.CopyKeys.
	Copies(ctx context.Context, keys []token.Fingerprint) ([]Copy, error)
	// Holders returns the sessions whose states have the key. See State.TokenKeys.
	Holders(key token.Fingerprint) []types.NamespacedName
	// Reserve notes that this session is about to import a token, and returns the session that said so first.
	Reserve(key token.Fingerprint) types.NamespacedName
}

// Clock is the time as one process sees it.
type Clock interface {
	Now() time.Time
	Sleep(time.Duration)
}

// Process is one running operator. It does the reads and writes around the pure decisions of this package.
type Process struct {
	clock     Clock
	id        processID
	exchanges atomic.Uint64
}

// processID starts the ID of each exchange, so that a process recognises its own claims.
type processID string

func (id processID) owns(claim Claim) bool { return strings.HasPrefix(claim.ID, string(id)+"-") }

// NewProcess returns a Process. No other, past or present, may have the same name.
func NewProcess(name string, clock Clock) *Process {
	return &Process{clock: clock, id: processID(name)}
}

// NewID returns a unique ID for a call.
func (p *Process) NewID() string {
	return string(p.id) + "-" + strconv.FormatUint(p.exchanges.Add(1), 10)
}

// Memory is what one reconcile leaves for the next, for one AuthSession. Losing it loses no token.
type Memory struct {
	claimTimers claimTimers
	// lastStateID is the ID of the state that the last reconcile ended with.
	lastStateID token.Fingerprint
	// assumed stands in for what an earlier release did not store, until the state is next written.
	assumed *assumptions
	Revocations
}

// Session is what a process knows of one session at the start of a reconcile.
type Session struct {
	Store Store
	// Stored is nil if the state is missing or damaged. It may come from a cache.
	Stored  *State
	Facts   *Facts
	Cluster Cluster
	Memory  *Memory
	// Busy is set if this process had an exchange running when Stored was read.
	Busy bool
	// Stopping is set if this process starts no more calls.
	Stopping bool
}

// Progress is where a reconcile leaves a session.
type Progress struct {
	State  *State
	Plan   Plan
	Events []Event
	// Due is the exchange to start now, if any.
	Due ExchangeKind
	// ScheduledAt is when that exchange was due, if it is a routine one.
	ScheduledAt time.Time
	// WakeAt is when the session next needs a reconcile. Zero means never.
	WakeAt time.Time
	// Awaiting is set once another process's claim has stood for a while.
	Awaiting bool
	// Logout is set once for each logout, for the caller to tell the provider.
	Logout *Logout
}

// Reconcile stores the changes that need no provider, and says what is due. With an error, the Progress describes the
// state as it was read.
func (p *Process) Reconcile(ctx context.Context, session Session) (Progress, error) {
	facts, memory := session.Facts, session.Memory
	before, err := p.read(ctx, &session)
	memory.assumed = memory.assumed.fillIn(&before, facts, p.clock.Now())
	replaced := session.Stored == nil || before.RolledBack(&facts.Observed)
	if err != nil || replaced && session.mustPostponeRecovery(&before) {
		return Progress{State: &before, Plan: NewPlan(&before, facts, nil)}, err
	}
	around, err := p.lookAround(ctx, session, &before)
	if err != nil {
		return Progress{State: &before, Plan: NewPlan(&before, facts, nil)}, err
	}

	now := p.clock.Now()
	decided := decide(before, facts, around, now)
	memory.claimTimers = decided.claims.timers
	if err := session.save(ctx, &before, &decided); err != nil {
		memory.claimTimers.restartCountdowns()
		plan := NewPlan(&before, facts, decided.plan.Original)
		plan.ImportProblem = decided.plan.ImportProblem
		return Progress{State: &before, Plan: plan}, err
	}
	memory.lastStateID = decided.state.ID
	memory.rememberForDeletion(*decided.state, replaced, facts, decided.plan.Original)
	return session.progress(&decided, now), nil
}

// read returns the state to decide on. It asks the API server where the cache may mislead.
func (p *Process) read(ctx context.Context, session *Session) (State, error) {
	memory := session.Memory
	if cached := session.Stored; cached != nil && (session.cacheMayLag() || memory.claimTimers.countingDown(cached, p.id, p.clock.Now())) {
		var err error
		if session.Stored, err = session.Store.Load(ctx); err != nil {
			memory.claimTimers.restartCountdowns()
			return *cached, err
		}
	}
	if session.Stored == nil {
		return recoveredState(&session.Facts.Observed), nil
	}
	return *session.Stored, nil
}

// cacheMayLag reports whether the status or the token Secret disagrees with the cached state. Acting on that would mark
// a good token as spent, merely because the cache is slow.
func (s *Session) cacheMayLag() bool {
	cached, observed := s.Stored, &s.Facts.Observed
	return s.isUnknown(cached) || observed.revision() > cached.Revision || cached.RolledBack(observed)
}

// isUnknown reports whether neither the status nor this process has seen the state before. If an AuthSession has just been
// replaced by another with its name, a cache may then be pairing one of the two with the other's state.
func (s *Session) isUnknown(state *State) bool {
	return state.hasGeneration() && state.generationIn(s.Facts.Observed.Status.ObservedState) == 0 && state.ID != s.Memory.lastStateID
}

// mustPostponeRecovery reports whether a state that was lost or put back has to be left as it is for now.
func (s *Session) mustPostponeRecovery(state *State) bool {
	// The running exchange will write the state again, with more than could be recovered here.
	if s.Busy || s.Stopping {
		return true
	}
	// The import has to be marked, because the newer state may have spent it. A new session has had no newer state.
	hadNewerState := state.Lost || s.Stored != nil
	return hadNewerState && s.Facts.Inputs.ImportUnread
}

func (p *Process) lookAround(ctx context.Context, session Session, state *State) (around surroundings, err error) {
	around = surroundings{
		stateMissing: session.Stored == nil, createdAt: session.Store.CreatedAt(),
		process: p.id, newID: p.NewID, busy: session.Busy, stopping: session.Stopping, claimTimers: session.Memory.claimTimers,
	}
	if session.Stored != nil {
		if around.copies, err = session.Cluster.Copies(ctx, state.CopyKeys()); err != nil {
			return around, err
		}
	}
	if !session.Facts.Spec.Suspended {
		around.importOwners = state.findImportOwners(session.Facts, session.Cluster)
	}
	return around, nil
}

// save writes the decided state, if it differs from the one before.
func (s *Session) save(ctx context.Context, before *State, decided *verdict) error {
	changed := !reflect.DeepEqual(decided.state, before)
	if changed || s.Facts.Observed.sawAnotherState(before) || s.isUnknown(before) {
		if err := s.checkAuthSessionIsCurrent(ctx); err != nil {
			return err
		}
	}
	if !changed {
		return nil
	}
	// A write that reports a failure may have landed, and then only this memory has the tokens that a logout must revoke.
	s.Memory.noteLogout(decided.logout)
	return s.Store.Save(ctx, *decided.state)
}

// checkAuthSessionIsCurrent covers what a conditional write of the state cannot: facts from a stale cache. The AuthSession
// may have been deleted or replaced. It may name the provider that a new import is for, or have a logout that came before that
// import, or a status that shows a rollback. A routine refresh needs no such check.
func (s *Session) checkAuthSessionIsCurrent(ctx context.Context) error {
	live, err := s.Cluster.Session(ctx)
	if err != nil {
		return err
	}
	seen := &s.Facts.Observed.Status
	sameObject := !s.Facts.sessionIsGone(live) && live.Generation == s.Facts.Generation
	sameStatus := live.Status.Revision == seen.Revision && live.Status.ObservedState == seen.ObservedState
	sameLogout := RequestOf(live, v1alpha1.LogoutRequestedAnnotation) == s.Facts.Requests.Logout
	if !sameObject || !sameStatus || !sameLogout {
		return ErrConflict
	}
	return nil
}

// progress says what the caller does next with a state that has been stored.
func (s *Session) progress(decided *verdict, now time.Time) Progress {
	state := decided.state
	progress := Progress{State: state, Plan: decided.plan, Events: decided.events, Awaiting: decided.claims.awaiting}
	if s.Facts.Spec.Suspended {
		return progress
	}
	next := decided.plan.nextExchange(state, s.Facts)
	if next.Kind != "" && !next.At.After(now) && !s.Busy {
		progress.Due = next.Kind
		if isRoutine := !state.Current.IssuedAt.IsZero() && state.Attempt(next.Kind).Failure.Count == 0; isRoutine {
			progress.ScheduledAt = next.At
		}
	}
	progress.Logout = s.Memory.takeStoredLogout(state)
	progress.WakeAt = Soonest(now, decided.claims.wakeAt, next.At, state.Current.Access.ExpiresAt)
	return progress
}
