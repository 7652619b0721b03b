package refresh

import (
	"context"
	"errors"
	"slices"
	"time"
)

const (
	// ExchangeLimit bounds an exchange, from before its claim to the end of the reply.
	ExchangeLimit = 25 * time.Second
	// sendLimit bounds the claim, and leaves time to listen. A request that was sent at the last moment would spend the token
	// with nobody there to hear the reply.
	sendLimit = 15 * time.Second
)

// Call is one request to a provider.
type Call struct {
	// ID is the claim's, and goes out as X-Request-ID.
	ID string
	// Family holds the refresh token to send. A login has none.
	Family TokenFamily
	// Nothing is sent after SendBy, and nothing is heard after Deadline.
	SendBy, Deadline time.Time
	// Slow is called if the provider's timeout passes and the call goes on listening.
	Slow func()
}

// Provider makes calls. Each sends its credential at most once.
type Provider interface {
	Refresh(ctx context.Context, call Call) Result
	Login(ctx context.Context, call Call) Result
}

// Observer follows a running exchange, and tells it what has happened to the AuthSession meanwhile.
type Observer interface {
	// Slow says that the provider has not answered within its timeout.
	Slow(id string)
	// Answered says that the call has ended, and the commit begins.
	Answered(result Result)
	// CommitFailed says that a commit will be tried again.
	CommitFailed(err error)
	// RefreshRequest returns the session's latest refresh request.
	RefreshRequest() string
	// Stopping reports whether the process is waiting for its exchanges to end, so that it can exit.
	Stopping() bool
	// Discarded reports whether the session was deleted, and its state is not wanted.
	Discarded(ctx context.Context) (bool, error)
}

// Exchange is one claim, call and commit. Some logins need no claim: see unclaimed.go.
type Exchange struct {
	// Store is the exchange's own, and last read or wrote State.
	Store    Store
	State    State
	Kind     ExchangeKind
	Facts    *Facts
	Cluster  Cluster
	Provider Provider
	Observer Observer
}

// Report says how an exchange ended.
type Report struct {
	ID     string
	Result Result
	// Stored is set if the new tokens are in the state.
	Stored bool
	// LoggedOut is set if a logout came before the commit. Discarded is set if a deletion did.
	LoggedOut, Discarded bool
	// NoRevoke is set if that logout did not want the provider to be told.
	NoRevoke bool
	// Panic is set if handling the reply panicked.
	Panic error
}

// runningExchange has what the steps of Run share.
type runningExchange struct {
	Exchange
	startedExchange
	process *Process
	// claimed is the state with the claim in it, and claimTook is how long that took to write.
	claimed   State
	claimTook time.Duration
}

// Run carries out an exchange. An error means that nothing was sent. Once a call has been made, Run returns only when its
// outcome is stored or no longer applies: the end of ctx does not stop it.
func (p *Process) Run(ctx context.Context, exchange Exchange) (Report, error) {
	ctx = context.WithoutCancel(ctx)
	start := p.clock.Now()
	x := runningExchange{Exchange: exchange, process: p}
	x.startedExchange = startExchange(p.NewID(), exchange.Kind, &x.State, exchange.Facts)
	report := Report{ID: x.claim.ID}

	x.claimed = x.State
	x.claimed.takeOwnership(x.Facts)
	call := Call{
		ID: x.claim.ID, Family: x.sent, SendBy: start.Add(sendLimit), Deadline: start.Add(ExchangeLimit),
		Slow: func() { x.Observer.Slow(x.claim.ID) },
	}
	if !x.unclaimed {
		if err := x.claimAndCheck(ctx, start, call.SendBy); err != nil {
			return report, err
		}
	}

	send := x.Provider.Refresh
	if x.Kind == KindLogin {
		send = x.Provider.Login
	}
	report.containPanic(start, func() { report.Result = send(ctx, call) })
	x.Observer.Answered(report.Result)

	x.writeResult(ctx, &report, start)
	return report, nil
}

// claimAndCheck returns an error unless the call may be made now.
func (x *runningExchange) claimAndCheck(ctx context.Context, start, sendBy time.Time) error {
	if err := x.writeClaim(ctx); err != nil {
		return err
	}
	x.claimTook = x.process.clock.Now().Sub(start)

	err := x.checkBeforeSending(ctx)
	if err == nil && x.process.clock.Now().After(sendBy) {
		err = errors.New("the claim took too long to write, so nothing was sent")
	}
	if err != nil {
		x.writeChange(ctx, x.withdrawClaim, isOffLimits)
	}
	return err
}

// writeClaim is a conditional write. Its success shows that the state can be written, and that no other process is about
// to send the same token.
func (x *runningExchange) writeClaim(ctx context.Context) error {
	x.claimed.Attempt(x.Kind).Claim = x.claim
	writing, cancel := context.WithTimeout(ctx, sendLimit)
	defer cancel()
	failure := x.Store.Save(writing, x.claimed)
	if failure == nil || errors.Is(failure, ErrNotWritten) {
		return failure
	}

	// The write may have landed all the same. Even a conflict may come from the client's own retry of a write that did.
	var stored *State
	x.retry(ctx, func(ctx context.Context) (err error) {
		stored, err = x.Store.Load(ctx)
		return err
	}, isOffLimits)
	if stored == nil {
		return failure
	}
	x.claimed = *stored
	if relation, _ := x.relationTo(stored, &Result{}); relation == claimStands {
		return nil
	}
	// The claim may have landed, and another process may have abandoned it while this one was cut off. That process has
	// marked the token as possibly spent, though nothing was sent.
	if family := stored.familyWith(x.sent.Refresh.Token); family != nil && family.Refresh.ExchangeID == x.claim.ID {
		x.writeChange(ctx, x.withdrawClaim, isOffLimits)
	}
	return failure
}

// checkBeforeSending covers what the claim cannot, since that is conditional on one Secret only.
func (x *runningExchange) checkBeforeSending(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, sendLimit)
	defer cancel()
	mayBeOvertaken := x.isFirstLogin()
	if x.Kind != KindLogin {
		copies, err := x.Cluster.Copies(ctx, x.State.CopyKeys())
		if err != nil {
			return err
		}
		if x.yieldsToAny(copies) {
			return ErrConflict
		}
		mayBeOvertaken = len(copies) > 0 || !x.State.Current.Source.hasWorked()
	}
	if mayBeOvertaken {
		return x.checkNotOvertaken(ctx)
	}
	return nil
}

// yieldsToAny is for a backup that was restored beside its original, when both are due. Each writes its claim before it looks
// for copies, so at least one sees the other's claim and stops.
func (x *runningExchange) yieldsToAny(copies []Copy) bool {
	ours := Copy{Session: x.Facts.Session, State: new(x.State), CreatedAt: x.Store.CreatedAt()}
	isSendingToo := func(other Copy) bool { return ours.racesWith(other, x.sent.Refresh.Token) }
	return slices.ContainsFunc(copies, isSendingToo) || ours.findOriginal(copies, x.process.NewID) != nil
}

// checkNotOvertaken is for a process that has stalled, in the cases in which its claim still succeeds:
//
//   - The session was moved meanwhile: suspended, copied and deleted. The copy is about to use this token.
//   - The process was about to create the state. Another one has done that and spent the import, and that state was deleted.
//     No resourceVersion guards a create, so only the status shows it.
//   - The AuthSession is being deleted, and this claim has created its state again. A new AuthSession with its name would
//     get the tokens.
func (x *runningExchange) checkNotOvertaken(ctx context.Context) error {
	live, err := x.Cluster.Session(ctx)
	if err != nil {
		return err
	}
	if x.Facts.sessionIsGone(live) || live.Spec.Suspend || x.State.RolledBack(&Observed{Status: live.Status}) {
		return ErrConflict
	}
	return nil
}

// isFirstLogin reports whether the state has never had a token. Its resourceVersion then says nothing about whose it is: the
// AuthSession may have been deleted meanwhile, and a new one with its name would get the tokens of this login.
func (x *runningExchange) isFirstLogin() bool { return x.State.ID == "" || x.State.Generation == 0 }
