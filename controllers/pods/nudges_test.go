package pods_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/inprocess"
	"github.com/authsession/authsession/test/stack"
)

var _ = Describe("A pod that mounts a token Secret", func() {
	var (
		f       *fixture
		session stack.Session
		pod     *corev1.Pod
		last    string
	)
	BeforeEach(func() {
		f = newFixture()
		f.start()
		session = f.logIn("app")
		pod = f.createPod("reader", secretVolume("app-token"))
		last = f.awaitLastNudge(pod, "")
	})
	// The clock stands still in this, so the nudge waits for no timer.
	expectFirstNudge := func() {
		GinkgoHelper()
		Eventually(nudgeOf).WithArguments(pod).Should(HaveSuffix(".1"))
		Expect(nudgeOf(pod)).NotTo(HavePrefix(strings.TrimSuffix(last, "3")))
	}

	It("is nudged at once for a new token, and twice more in case the kubelet had not seen it yet", func() {
		before := len(f.patched())
		f.refresh(session)
		expectFirstNudge()
		for _, next := range []struct {
			after    time.Duration
			from, to string
		}{{time.Second, ".1", ".2"}, {4 * time.Second, ".2", ".3"}} {
			f.pass(next.after - time.Millisecond)
			Expect(nudgeOf(pod)).To(HaveSuffix(next.from))
			f.pass(time.Millisecond)
			Expect(nudgeOf(pod)).To(HaveSuffix(next.to))
		}
		f.expectNoPatches()
		Expect(f.patched()).To(HaveLen(before + 3))
	})

	It("is nudged whatever its label says, unless that is false", func() {
		labelled := f.draftPod("labelled", secretVolume("app-token"))
		labelled.Labels = map[string]string{v1alpha1.LiveMountLabel: "true"}
		Eventually(nudgeOf).WithArguments(create(labelled)).Should(Equal(last))
		Expect(cluster.Patch(ctx, pod, mergePatch(`{"metadata":{"labels":{"authsession.io/live-mount":"false"}}}`))).To(Succeed())
		f.settle()
		f.refresh(session)
		f.awaitLastNudge(labelled, last)
		Expect(nudgeOf(pod)).To(Equal(last))
	})

	It("is nudged for a shared copy too", func() {
		Expect(session.ShareWith(ctx, f.namespace)).To(Succeed())
		must(cluster.Receive(ctx, session, f.namespace, "copy"))
		pod = f.createPod("receiver", secretVolume("copy-token"))
		last = f.awaitLastNudge(pod, "")
		f.refresh(session)
		expectFirstNudge()
	})

	It("is nudged when the token is cleared", func() {
		Expect(session.Annotate(ctx, v1alpha1.LogoutRequestedAnnotation, "now")).To(Succeed())
		expectFirstNudge()
		Expect(session.AccessToken()).To(BeEmpty())
	})

	It("is nudged when only the template changes", func() {
		token := session.AccessToken()
		Expect(session.Patch(ctx, `{"spec":{"secretTemplate":{"data":{"header":"Bearer {{ .AccessToken }}"}}}}`)).To(Succeed())
		expectFirstNudge()
		Expect(session.AccessToken()).To(Equal(token))
	})

	It("is nudged when the Secret is deleted", func() {
		Expect(cluster.Delete(ctx, session.Object())).To(Succeed())
		// There is no garbage collector here.
		Eventually(func() string {
			Expect(client.IgnoreNotFound(cluster.Delete(ctx, session.TokenSecret()))).To(Succeed())
			return nudgeOf(pod)
		}).Should(HaveSuffix(".1"))
	})

	It("is left alone when only the Secret's metadata or its own changes", func() {
		before := f.patched()
		for _, object := range []client.Object{session.TokenSecret(), pod} {
			Expect(cluster.Patch(ctx, object, mergePatch(`{"metadata":{"annotations":{"example.com/note":"new"}}}`))).To(Succeed())
		}
		f.pass(time.Minute)
		Expect(f.patched()).To(Equal(before))
	})

	It("is left alone by a restart, although a pod that came meanwhile is nudged", func() {
		f.stop()
		before := len(f.patched())
		newcomer := f.createPod("newcomer", secretVolume("app-token"))
		f.start()
		f.awaitLastNudge(newcomer, "")
		f.expectNoPatches()
		Expect(f.patched()[before:]).To(HaveEach("newcomer"))
	})

	It("is nudged by the next operator if this one stops between the publish and the nudge", func() {
		f.interceptPatches(answer(http.StatusServiceUnavailable))
		f.refresh(session)
		f.stop()
		Expect(nudgeOf(pod)).To(Equal(last))
		f.interceptPatches(nil)
		f.start()
		expectFirstNudge()
	})

	It("gets its remaining nudges from the next operator", func() {
		f.refresh(session)
		expectFirstNudge()
		f.start()
		f.awaitLastNudge(pod, last)
	})

	It("needs one nudge if it starts, or stops opting out, long after the token came", func() {
		optedOut := f.draftPod("opted-in-later", secretVolume("app-token"))
		optedOut.Labels = map[string]string{v1alpha1.LiveMountLabel: "false"}
		create(optedOut)
		before := len(f.patched())
		Expect(cluster.Patch(ctx, optedOut, mergePatch(`{"metadata":{"labels":{"authsession.io/live-mount":null}}}`))).To(Succeed())
		for _, late := range []*corev1.Pod{optedOut, f.createPod("started-later", secretVolume("app-token"))} {
			Eventually(nudgeOf).WithArguments(late).Should(Equal(last))
		}
		f.expectNoPatches()
		Expect(f.patched()[before:]).To(ConsistOf("opted-in-later", "started-later"))
	})

	It("is nudged for the first and each later token of every session that it mounts", func() {
		pod = f.createPod("several", secretVolume("app-token"), projectedVolume("unrelated", "mail-token"))
		last = f.awaitLastNudge(pod, "")
		mail := f.logIn("mail")
		expectFirstNudge()
		for _, refreshed := range []stack.Session{session, mail} {
			last = f.awaitLastNudge(pod, last)
			f.refresh(refreshed)
			expectFirstNudge()
		}
	})

	It("is the only kind of pod that is patched, and only while it runs and mounts a token", func() {
		f.stop()
		off := f.draftPod("label-false", secretVolume("app-token"))
		off.Labels = map[string]string{v1alpha1.LiveMountLabel: "false"}
		create(off)
		f.createPod("other-secrets", secretVolume("app-seed"), secretVolume("app-authsession"), secretVolume("missing"))
		finished := f.createPod("finished", secretVolume("app-token"))
		Expect(cluster.Status().Patch(ctx, finished, mergePatch(`{"status":{"phase":"Succeeded"}}`))).To(Succeed())
		terminating := f.draftPod("terminating", secretVolume("app-token"))
		terminating.Finalizers = []string{"example.com/hold"}
		Expect(cluster.Delete(ctx, create(terminating))).To(Succeed())

		f.start()
		f.refresh(session)
		f.awaitLastNudge(pod, last)
		f.expectNoPatches()
		Expect(f.patched()).To(HaveEach("reader"))
	})

	It("gets one event while its nudges are refused, and is nudged once they are not", func() {
		f.interceptPatches(answer(http.StatusForbidden))
		for range 2 {
			before := len(f.patched())
			f.refresh(session)
			Eventually(ticking(f, time.Second, func() int { return len(f.patched()) })).Should(BeNumerically(">", before+1))
		}
		oneEvent := ConsistOf(And(
			HaveField("Type", corev1.EventTypeWarning), HaveField("Regarding.Kind", "Pod"), HaveField("Regarding.Name", "reader"),
			HaveField("Note", ContainSubstring("the label authsession.io/live-mount=false")), HaveField("Series", BeNil()),
		))
		Eventually(f.failureEvents).Should(oneEvent)
		f.interceptPatches(nil)
		f.awaitLastNudge(pod, last)
		Expect(f.failureEvents()).To(oneEvent)
		Expect(strings.Count(f.log.String(), "could not be nudged")).To(Equal(1))
	})

	It("gets no event for a passing failure, but one for a lasting one", func() {
		before := len(f.patched())
		f.interceptPatches(answer(http.StatusInternalServerError))
		f.refresh(session)
		Eventually(f.patched).Should(HaveLen(before + 1))
		f.settle()
		Expect(f.failureEvents()).To(BeEmpty())
		// An event is sent in the background, but its log line is not.
		Expect(f.log.String()).NotTo(ContainSubstring("could not be nudged"))
		Eventually(ticking(f, time.Second, f.failureEvents)).Should(HaveLen(1))
	})

	It("does not hold up refreshes while its nudge hangs", func() {
		before := len(f.patched())
		f.interceptPatches(func(r *http.Request) (*http.Response, error) {
			<-r.Context().Done()
			return nil, r.Context().Err()
		})
		f.refresh(session)
		Eventually(f.patched).ShouldNot(HaveLen(before))
		f.refresh(session)
		Expect(nudgeOf(pod)).To(Equal(last))
	})
})

var _ = Describe("Many pods on one Secret", func() {
	It("are nudged at a limited rate, and take turns with the pods of other Secrets", func() {
		const crowd, burst, workers = 260, 200, 4
		f := newFixture()
		var creating errgroup.Group
		creating.SetLimit(8)
		for i := range crowd {
			creating.Go(func() error {
				return cluster.Create(ctx, f.draftPod(fmt.Sprint("crowd-", i), secretVolume("app-token")))
			})
		}
		Expect(creating.Wait()).To(Succeed())
		lone := f.createPod("lone", secretVolume("mail-token"))
		// These are more than one page, and the oldest API servers that we support cannot stream them.
		f.refuseStreamingLists()
		f.start()
		f.logIn("app")
		Eventually(f.patched).Should(HaveLen(burst))
		f.logIn("mail")
		f.awaitWatches()
		Eventually(f.clock.HasWaiters).Should(BeTrue())
		Expect(f.patched()).To(HaveLen(burst))

		Eventually(ticking(f, 10*time.Millisecond, func() string { return nudgeOf(lone) })).ShouldNot(BeEmpty())
		Expect(slices.Index(f.patched(), "lone")).To(BeNumerically("<", burst+3*workers))
	})
})

var _ = Describe("Live mounts", func() {
	It("wait quietly for their rights, while all else works", func() {
		f := newFixture()
		kubectl := func(args ...string) { must(cluster.Kubectl(ctx, "", append(args, "--namespace", f.namespace)...)) }
		grant := func(role string) {
			kubectl("create", "rolebinding", role, "--clusterrole", role, "--serviceaccount", f.namespace+":operator")
		}
		kubectl("create", "serviceaccount", "operator")
		grant("authsession-operator")
		f.config = must(cluster.AccountConfig(ctx, f.namespace, "operator"))
		refusals := make(chan struct{}, 100)
		f.config = inprocess.Intercepted(f.config, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
			response, err := next.RoundTrip(r)
			if err == nil && response.StatusCode == http.StatusForbidden && strings.HasSuffix(r.URL.Path, "/pods") {
				refusals <- struct{}{}
			}
			return response, err
		})
		pod := f.createPod("reader", secretVolume("app-token"))
		f.start()
		f.refresh(f.logIn("app"))
		for range 3 {
			Eventually(refusals).Should(Receive())
		}
		Expect(strings.Count(f.log.String(), "pods is forbidden")).To(Equal(1))

		grant("authsession-live-mount")
		f.awaitLastNudge(pod, "")
		Eventually(f.log.String).Should(ContainSubstring("Live mounts are on"))
	})

	It("can be turned off", func() {
		f := newFixture()
		f.disabled = true
		requests := f.podRequests()
		f.createPod("reader", secretVolume("app-token"))
		f.start()
		f.refresh(f.logIn("app"))
		f.stop()
		Expect(requests.Load()).To(BeZero())
	})
})
