package simulation

import (
	"flag"
	"reflect"
	"slices"
	"strings"
	"testing"
)

var (
	schedules = flag.Uint64("schedules", 300, "How many seeds to run at the least.")
	rotations = flag.Int("rotations", 0, "How many rotations to see at the least.")
	firstSeed = flag.Uint64("seed", 1, "The first seed to run.")
)

func TestASessionsWholeLifeKeepsTheInvariants(t *testing.T) {
	var played, withoutExcuse uint64
	rotated := 0
	for ; played < *schedules || rotated < *rotations; played++ {
		plan := newSchedule(*firstSeed + played)
		s := play(plan, intact, false)
		if len(s.violations) > 0 {
			plan = plan.shortest(func(simpler schedule) bool { return len(play(simpler, intact, false).violations) > 0 })
			s = play(plan, intact, true)
			t.Fatalf("%s\n\nSeed %d: %s. Its shortest schedule, which is traced above:\n%s\nRun it again with: make simulate ARGS='-seed %[2]d -schedules 1 -rotations 0'",
				s.story(), plan.seed, s.violations[0], plan)
		}
		rotated += s.rotations
		if !slices.ContainsFunc(s.logins, func(l *login) bool { return l.excused != "" }) {
			withoutExcuse++
		}
	}
	t.Logf("%d schedules and %d rotations; %d schedules had no fault that excuses a loss", played, rotated, withoutExcuse)
	if played >= 100 && withoutExcuse <= played/2 {
		t.Error("most schedules have an excuse, so they prove little")
	}
}

func TestASeedGivesOneSchedule(t *testing.T) {
	for seed := range uint64(20) {
		if !reflect.DeepEqual(play(newSchedule(seed), intact, true).trace, play(newSchedule(seed), intact, true).trace) {
			t.Fatalf("seed %d gave two schedules", seed)
		}
	}
}

func skipSearchIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("finding a deliberate bug can take hundreds of schedules; make test-e2e does that")
	}
}

// firstCaught returns the first schedule in which a sabotage shows as that violation.
func firstCaught(t *testing.T, sabotage sabotage, violation string) (schedule, func(schedule) bool) {
	skipSearchIfShort(t)
	caught := func(plan schedule) bool {
		return strings.Contains(strings.Join(play(plan, sabotage, false).violations, "\n"), violation)
	}
	for seed := range uint64(2000) {
		if plan := newSchedule(seed); caught(plan) {
			return plan, caught
		}
	}
	t.Fatalf("no schedule reported %q", violation)
	return schedule{}, nil
}

func TestEachInvariantCatchesASabotage(t *testing.T) {
	for violation, sabotage := range map[string]sabotage{
		sentByTwo: noClaim, notStored: noCommitRetry, resentUnderHold: noStatusAsWitness, olderToken: noStatusAsWitness, harmedByCopy: noCopiesFound,
		earlierWon: noOrderOfRequests, foreignToken: noUIDs, erased: everyRefusalIsEvidence, notWorking: noResend,
		silentlyOutdated: noLoginSettings, wrongAccount: noExpectedAccount,
		resentReplaced: noStatusAsWitness, sentElsewhere: noRealms, otherProvider: noRealms, sentAsOtherClient: noEarlierClient,
		earlierImport: noRecordOfImports, readyWithForeign: trustAnyTokenSecret, olderShared: shareFromTokenSecret,
		notNewest: noRaceNoted,
	} {
		t.Run(violation, func(t *testing.T) { firstCaught(t, sabotage, violation) })
	}
}

func TestTheTokenSecretShowsARollbackWhileTheStatusIsPutOff(t *testing.T) {
	firstCaught(t, noRecordInTokenSecret, olderToken)
}

func TestAFailingScheduleIsCutDownToItsCause(t *testing.T) {
	plan, caught := firstCaught(t, everyRefusalIsEvidence, erased)
	shortest := plan.shortest(caught)
	if !caught(shortest) || len(shortest.steps) > len(plan.steps)/2 || !strings.Contains(shortest.String(), "a gateway refuses") {
		t.Errorf("the shortest schedule is %s", shortest)
	}
}
