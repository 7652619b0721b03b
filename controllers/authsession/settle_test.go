package authsession_test

import (
	"crypto/rand"
	"slices"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	dto "github.com/prometheus/client_model/go"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/inprocess"
	"github.com/authsession/authsession/test/stack"
)

// awaitWatches returns once the operator has heard of every change so far. A watch delivers in order, so that is
// when a new object of each watched kind has reached the queue.
func (w *world) awaitWatches() {
	GinkgoHelper()
	name := inprocess.MarkerPrefix + strings.ToLower(rand.Text())
	ownSecret := stack.NewSecret(w.namespace, v1alpha1.HandoverSecretName(name+"-own"))
	ownSecret.Labels = map[string]string{v1alpha1.SessionLabel: name}
	session := stack.NewSession(w.namespace, name, w.provider.OAuth2())
	markers := map[string]client.Object{name: session, name + "-own": ownSecret, name + "-other": stack.NewSecret(w.namespace, v1alpha1.HandoverSecretName(name+"-other"))}
	for _, marker := range markers {
		Expect(cluster.Create(ctx, marker)).To(Succeed())
	}
	for queued, marker := range markers {
		Eventually(func() bool {
			// What a new operator finds in its first list is not queued, but a change to it is.
			if w.Enqueued(queued) == 0 {
				annotate(marker, "example.com/poke", rand.Text())
			}
			return w.Enqueued(queued) > 0
		}).Should(BeTrue())
		w.remove(marker)
	}
}

// settle returns once the operator has done all that it will do until the clock moves or something changes. What has
// not happened by then has been decided against.
func (w *world) settle() {
	GinkgoHelper()
	w.settleBeside(0)
}

// settleBeside is settle while the provider holds back its answer to some calls.
func (w *world) settleBeside(heldCalls int) {
	GinkgoHelper()
	for before := -1; before != w.Reconciles(); {
		before = w.Reconciles()
		w.awaitWatches()
		// A pass counts its call before it ends, and a call asks for its pass before it stops being counted.
		Eventually(func() bool {
			passes := w.Reconciles()
			return w.Idle() && w.runningCalls() == heldCalls && w.Idle() && w.Reconciles() == passes
		}).Should(BeTrue(), "the operator does not come to rest")
	}
}

func (w *world) runningCalls() int {
	for _, family := range must(w.registry.Gather()) {
		if family.GetName() == "authsession_provider_calls_running" {
			return int(family.GetMetric()[0].GetGauge().GetValue())
		}
	}
	return -1
}

// expectQuiet provokes a pass, and sees it end with no call.
func (w *world) expectQuiet() {
	GinkgoHelper()
	calls, passes := w.calls(), w.Reconciles()
	w.annotate("example.com/poke", rand.Text())
	w.settle()
	Expect(w.Reconciles()).To(BeNumerically(">", passes))
	Expect(w.calls()).To(Equal(calls))
}

// settledCalls counts the provider's calls once no more are to come.
func (w *world) settledCalls() int {
	GinkgoHelper()
	w.settle()
	return w.calls()
}

// gauges counts the samples of a metric, once the operator has seen its own last write.
func (w *world) gauges(name string) int {
	GinkgoHelper()
	w.settle()
	for _, family := range must(w.registry.Gather()) {
		if family.GetName() == name {
			return len(slices.DeleteFunc(family.GetMetric(), func(sample *dto.Metric) bool { return strings.Contains(sample.String(), inprocess.MarkerPrefix) }))
		}
	}
	return 0
}
