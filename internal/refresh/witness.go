package refresh

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/authsession/authsession/internal/token"
)

// A state Secret that is put back to an older version looks as good as it did then. Only a record outside it can show that
// there was a newer one. There are two: status.observedState, and an annotation that is written with each new token. Both have
// the form STATE.GENERATION.TOKEN, where the last part is missing if the state has no unspent refresh token.

// publicID stands for the ID in the status, which more people may read.
func (s *State) publicID() string { return string(token.FingerprintOf(string(s.ID))[:8]) }

// publicTokenID identifies a refresh token. The state's ID salts it, so it cannot be checked against a guess.
func (s *State) publicTokenID(refreshToken token.Value) string {
	return string(token.FingerprintOf(string(s.ID), string(refreshToken))[:8])
}

// record describes this version of the state. It is empty while the state stands in for a newer one, whose record must stay.
// A person can then still put that one back, without it counting as a rollback.
func (s *State) record() string {
	if s.ID == "" || !s.hasGeneration() || s.Current.Refresh.Usage.isOutdatedByNewerState() {
		return ""
	}
	record := fmt.Sprintf("%s.%d", s.publicID(), s.Generation)
	if current := &s.Current.Refresh; current.Token != "" && !current.Usage.isSpent() {
		record += "." + s.publicTokenID(current.Token)
	}
	return record
}

// ObservedState returns the value for status.observedState.
func (s *State) ObservedState(observed *Observed) string {
	reported := observed.Status.ObservedState
	if record := s.record(); record != "" && !s.RolledBack(observed) && s.generationIn(reported) != s.Generation {
		return record
	}
	return reported
}

// SignedRecord returns the value for the token Secret's annotation, if there is one. A workload may be able to write that, and
// a forged record would stop the session. So the record is signed with the state's ID, which only the state Secret has.
func (s *State) SignedRecord() string {
	if record := s.record(); record != "" {
		return s.sign(record)
	}
	return ""
}

func (s *State) sign(record string) string {
	return record + "/" + string(token.FingerprintOf(string(s.ID), record))
}

// StateNamedBy returns the part of a record that is the same for every version of one state.
func StateNamedBy(record string) string {
	state, _, _ := strings.Cut(record, ".")
	return state
}

// generationIn returns the generation in a record, or zero if the record is of another state.
func (s *State) generationIn(record string) int64 {
	text, isSame := strings.CutPrefix(record, s.publicID()+".")
	if !isSame {
		return 0
	}
	text, _, _ = strings.Cut(text, ".")
	generation, _ := strconv.ParseInt(text, 10, 64)
	return generation
}

// newestRecord returns the later of the two records of this state. In a backlog, the status lags behind the token Secret.
func (o *Observed) newestRecord(s *State) string {
	published, _, _ := strings.Cut(o.SignedRecord, "/")
	if s.generationIn(published) > s.generationIn(o.Status.ObservedState) && o.SignedRecord == s.sign(published) {
		return published
	}
	return o.Status.ObservedState
}

// generationOf returns the latest generation that this state is known to have had, or zero if there is no record of it.
func (o *Observed) generationOf(s *State) int64 { return s.generationIn(o.newestRecord(s)) }
