package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// operator is one process. All of them are active at once, as with no leader election.
type operator struct {
	*scenario
	process  string
	core     *refresh.Process
	skew     time.Duration
	loops    []*worker
	reserved map[token.Fingerprint]types.NamespacedName

	stopping                 bool
	frozenUntil, cutOffUntil time.Time
	// lateWrites counts its writes that are yet to land.
	lateWrites int
	// lateClaims are the IDs of the claims that such writes have made.
	lateClaims []string
}

func (s *scenario) startOperator(slot int) {
	s.started++
	o := &operator{scenario: s, process: fmt.Sprint("op", s.started), skew: s.between(-time.Second, time.Second), reserved: map[token.Fingerprint]types.NamespacedName{}}
	o.core, s.processes[slot] = refresh.NewProcess(o.process, o), o
	for _, t := range s.tenants {
		w := &worker{operator: o, tenant: t, name: o.process + " in " + t.key.Namespace, cached: t.latest().number, session: t.session}
		o.loops = append(o.loops, w)
		s.spawn(o, w.run)
	}
	if s.hasChild {
		s.spawn(o, (&childWorker{operator: o}).run)
	}
}

func (o *operator) Now() time.Time           { return o.now.Add(o.skew) }
func (o *operator) Sleep(wait time.Duration) { o.sleep(wait) }

// reach takes the time of a request's way, and reports whether the API server can be reached.
func (o *operator) reach() bool {
	o.sleep(o.between(time.Millisecond, 20*time.Millisecond))
	if o.strikes(2) {
		o.frozenUntil = o.stall()
		o.note("%s freezes for %s", o.process, o.frozenUntil.Sub(o.now))
		o.sleep(0)
	}
	// A kill can fall between any two steps.
	if o.kills && o.strikes(1) && o.IntN(2) == 0 {
		o.note("%s is killed", o.process)
		o.exit()
		o.sleep(time.Hour)
	}
	return o.now.After(o.awayUntil) && o.now.After(o.cutOffUntil)
}

// request makes a conditional write, which apply carries out if it still can.
func (o *operator) request(apply func() bool) error {
	switch {
	case !o.reach() || o.strikes(4):
		return errUnclear
	case o.strikes(4):
		return fmt.Errorf("denied: %w", refresh.ErrNotWritten)
	case o.strikes(2):
		return refresh.ErrConflict
	case o.strikes(3):
		o.lateWrites++
		o.after(o.between(0, 3*time.Second), func() {
			before := o.storedClaims()
			apply()
			o.lateClaims = append(o.lateClaims, slices.DeleteFunc(o.storedClaims(), func(id string) bool { return slices.Contains(before, id) })...)
			soon := o.now.Add(10 * time.Second)
			if o.lateWrites--; o.frozenUntil.After(soon) || o.cutOffUntil.After(soon) {
				o.excuseClaims("the holder of a claim was gone")
			}
		})
		return errUnclear
	case !apply():
		return refresh.ErrConflict
	case !o.reach() || o.strikes(6):
		return errUnclear
	}
	return nil
}

func (o *operator) storedClaims() (ids []string) {
	for _, w := range o.loops {
		for _, family := range w.tenant.state().Families() {
			if family.Claim.ID != "" {
				ids = append(ids, family.Claim.ID)
			}
		}
	}
	return ids
}

// stall returns until when the operator will be out of touch. A short stall must cost nothing.
func (o *operator) stall() time.Time {
	if o.IntN(6) > 0 {
		return o.now.Add(o.between(0, 4*time.Second))
	}
	for _, w := range o.loops {
		if w.exchange != nil && o.rotation == strict && !o.hold {
			w.exchange.sent.excuse("the holder was out of touch past the wait")
		}
		// The exchange that gave up on a late claim may have been followed by the next one already.
		isLate := func(family refresh.TokenFamily) bool { return slices.Contains(o.lateClaims, family.Claim.ID) }
		if w.exchange == nil || slices.ContainsFunc(w.tenant.state().Families(), isLate) {
			w.excuseStoredClaims("the holder of a claim that landed late was out of touch past the wait")
		}
	}
	return o.now.Add(o.between(20*time.Second, 70*time.Second))
}

func (o *operator) cutOff() {
	o.cutOffUntil = o.stall()
	o.note("%s is cut off for %s", o.process, o.cutOffUntil.Sub(o.now))
}

// drain lets the operator finish its exchanges, and make passes for a while longer.
func (o *operator) drain() {
	if o.stopping {
		return
	}
	o.stopping = true
	o.spawn(o, func() {
		o.sleep(o.between(0, 25*time.Second))
		for slices.ContainsFunc(o.loops, func(w *worker) bool { return w.exchange != nil }) {
			o.sleep(time.Second)
		}
		o.note("%s has drained", o.process)
		o.exit()
	})
}

// exit stops the process where it is, and starts another a little later.
func (o *operator) exit() {
	o.excuseClaims("the holder of a claim was gone")
	o.frozenUntil = o.now.Add(time.Hour)
	o.after(o.between(0, 5*time.Second), func() {
		o.kill(func(t *task) bool { return t.owner == o })
		if slot := slices.Index(o.processes, o); slot >= 0 {
			o.startOperator(slot)
		}
	})
}

// excuseClaims excuses the logins for which the operator has an exchange that it will never finish.
func (o *operator) excuseClaims(why string) {
	for _, w := range o.loops {
		if w.exchange != nil && (o.hold || o.rotation == strict) {
			w.exchange.sent.excuse(why)
		}
		w.excuseStoredClaims(why)
	}
}

func (w *worker) excuseStoredClaims(why string) {
	for _, family := range w.tenant.state().Families() {
		if w.hold && strings.HasPrefix(family.Claim.ID, w.process+"-") {
			w.tokens[family.Refresh.Token].excuse(why)
		}
	}
}
