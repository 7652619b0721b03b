// Command bench measures the operator's real binary on a real API server. It reads /proc, and so needs Linux.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"

	"github.com/authsession/authsession/test/stack"
)

// scenario runs on a cluster of its own.
type scenario struct {
	name string
	run  func(*bench)
}

type row struct{ measure, result, target, verdict string }

var profiles = flag.String("profiles", "", "A folder for the API server's processor profiles during each backlog.")

func main() {
	only := flag.String("only", "", "The scenarios to run, separated by commas: drain, memory, isolation, dead, throttled, scale, peer. The default is all.")
	large := flag.Int("sessions", 10000, "The size of the scale scenario, which also runs at a tenth of it.")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	scenarios := []scenario{
		{"drain", drain}, {"memory", memory}, {"isolation", isolation}, {"dead", dead}, {"throttled", throttled},
		{"scale", func(b *bench) { scale(b, *large/10, false) }}, {"scale", func(b *bench) { scale(b, *large, true) }},
	}
	scenarios = append(scenarios, peerScenarios()...)
	var (
		rows   []row
		failed error
	)
	for _, s := range scenarios {
		if failed == nil && (*only == "" || slices.Contains(strings.Split(*only, ","), s.name)) {
			fmt.Println("==>", s.name)
			b := &bench{ctx: ctx}
			failed = b.play(s.run)
			rows = append(rows, b.rows...)
		}
	}

	fmt.Printf("\n%d cores, shared with etcd, kube-apiserver and the provider\n\n", runtime.NumCPU())
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, r := range append([]row{{"MEASURE", "RESULT", "TARGET", ""}}, rows...) {
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", r.measure, r.result, r.target, r.verdict)
	}
	_ = table.Flush()
	if failed != nil {
		stop()
		fmt.Fprintln(os.Stderr, "bench:", failed)
		os.Exit(1) //nolint:gocritic // stop has been called
	}
}

// bench is one scenario's run. A step that fails ends the scenario, through check.
type bench struct {
	ctx      context.Context
	cluster  *stack.Cluster
	cleanups []func()
	rows     []row
}

type abort struct{ error }

func check(err error) {
	if err != nil {
		panic(abort{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (b *bench) play(run func(*bench)) (err error) {
	defer func() {
		for _, cleanup := range slices.Backward(b.cleanups) {
			cleanup()
		}
		switch cause := recover().(type) {
		case nil:
		case abort:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	b.cluster = must(stack.StartCluster(b.ctx))
	b.cleanups = append(b.cleanups, b.cluster.Stop)
	run(b)
	return nil
}

// note records a figure that has no target.
func (b *bench) note(measure, format string, args ...any) {
	b.rows = append(b.rows, row{measure: measure, result: fmt.Sprintf(format, args...)})
	fmt.Printf("    %s: %s\n", measure, b.rows[len(b.rows)-1].result)
}

func (b *bench) judge(measure, target string, met bool, format string, args ...any) {
	b.note(measure, format, args...)
	last := &b.rows[len(b.rows)-1]
	last.target, last.verdict = target, map[bool]string{true: "met", false: "MISSED"}[met]
}
