package simulation

import (
	"flag"
	"reflect"
	"strings"
	"testing"
)

var (
	schedules = flag.Uint64("schedules", 3000, "How many seeds to run.")
	onlySeed  = flag.Uint64("seed", 0, "The one seed to run.")
)

func TestNoSessionIsLostToAFaultThatAClientCanSurvive(t *testing.T) {
	first, last := uint64(1), *schedules
	if *onlySeed != 0 {
		first, last = *onlySeed, *onlySeed
	}
	tokens, unexcused := 0, 0
	for seed := first; seed <= last; seed++ {
		s := play(seed, intact, false)
		if len(s.violations) > 0 {
			t.Fatalf("%s\n\nSeed %d: %s. Run it again with: go test ./test/simulation -seed %d", play(seed, intact, true).story(), seed, s.violations[0], seed)
		}
		tokens += s.issued
		if s.excused == "" {
			unexcused++
		}
	}
	t.Logf("%d schedules, %d tokens issued; %d schedules had no fault that excuses a loss", last-first+1, tokens, unexcused)
}

func TestASeedGivesOneSchedule(t *testing.T) {
	for seed := range uint64(20) {
		if !reflect.DeepEqual(play(seed, intact, true).trace, play(seed, intact, true).trace) {
			t.Fatalf("seed %d gave two schedules", seed)
		}
	}
}

func TestTheSimulationCatchesABrokenProtocol(t *testing.T) {
	for _, c := range []struct {
		name     string
		sabotage sabotage
		caught   string
	}{
		{"no claim", noClaim, "sent by two operators at once"},
		{"no commit retry", noCommitRetry, "was not stored"},
	} {
		t.Run(c.name, func(t *testing.T) {
			for seed := range uint64(200) {
				if strings.Contains(strings.Join(play(seed, c.sabotage, false).violations, "\n"), c.caught) {
					return
				}
			}
			t.Fatalf("no schedule reported %q", c.caught)
		})
	}
}
