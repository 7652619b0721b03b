package pods_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net/http"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/pods"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/inprocess"
	"github.com/authsession/authsession/test/stack"
)

var (
	ctx     = context.Background()
	cluster *stack.Cluster
)

func TestLiveMounts(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(time.Minute)
	SetDefaultEventuallyPollingInterval(10 * time.Millisecond)
	RunSpecs(t, "Live mounts")
}

var _ = BeforeSuite(func() {
	cluster = must(stack.StartCluster(ctx))
	DeferCleanup(cluster.Stop)
})

func must[T any](value T, err error) T {
	GinkgoHelper()
	Expect(err).NotTo(HaveOccurred())
	return value
}

// fixture is one spec's own namespace, clock, provider and operator.
type fixture struct {
	namespace string
	clock     *inprocess.Clock
	provider  *fake.Provider
	config    *rest.Config
	disabled  bool
	log       stack.Log
	stop      func()

	mutex sync.Mutex
	// patches has the names of the pods that the operator has tried to patch, in order.
	patches []string
	// intercept may answer a patch in place of the API server.
	intercept func(*http.Request) (*http.Response, error)
}

func newFixture() *fixture {
	f := &fixture{
		namespace: must(cluster.NewNamespace(ctx)), clock: inprocess.NewClock(time.Now()),
		config: must(cluster.OperatorConfig(ctx)), stop: func() {},
	}
	f.provider = fake.New(fake.Options{Clock: f.clock})
	DeferCleanup(func() {
		f.stop()
		f.provider.Close()
		if CurrentSpecReport().Failed() {
			GinkgoWriter.Println(f.log.String())
		}
		Expect(f.log.String()).NotTo(ContainSubstring(fake.Marker))
	})
	return f
}

// start stops the operator that is running, if any, and starts a new one.
func (f *fixture) start() {
	f.stop()
	config := inprocess.Intercepted(f.config, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if r.Method != http.MethodPatch || !strings.Contains(r.URL.Path, "/pods/") {
			return next.RoundTrip(r)
		}
		f.mutex.Lock()
		f.patches = append(f.patches, path.Base(r.URL.Path))
		intercept := f.intercept
		f.mutex.Unlock()
		if intercept != nil {
			return intercept(r)
		}
		return next.RoundTrip(r)
	})
	options := inprocess.Options(f.clock, &f.log, f.namespace)
	options.DisableLiveMount = f.disabled
	_, f.stop = inprocess.Start(config, options)
}

func (f *fixture) interceptPatches(intercept func(*http.Request) (*http.Response, error)) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.intercept = intercept
}

func answer(status int) func(*http.Request) (*http.Response, error) {
	return func(r *http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Request: r, Header: http.Header{}, Body: io.NopCloser(&bytes.Buffer{})}, nil
	}
}

// refuseStreamingLists has the next operator fall back to ordinary lists of pods, and checks that those are paged.
func (f *fixture) refuseStreamingLists() {
	var pages, whole atomic.Int32
	f.config = inprocess.Intercepted(f.config, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		switch query := r.URL.Query(); {
		case !strings.HasSuffix(r.URL.Path, "/pods"):
		case query.Has("sendInitialEvents"):
			return answer(http.StatusUnprocessableEntity)(r)
		case query.Has("watch"):
		case query.Has("limit") && !query.Has("resourceVersion"):
			pages.Add(1)
		default:
			whole.Add(1)
		}
		return next.RoundTrip(r)
	})
	DeferCleanup(func() {
		Expect(pages.Load()).To(BeNumerically(">", 1))
		Expect(whole.Load()).To(BeZero())
	})
}

// podRequests counts the operator's requests about pods, of any kind.
func (f *fixture) podRequests() *atomic.Int32 {
	var count atomic.Int32
	f.config = inprocess.Intercepted(f.config, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if strings.Contains(r.URL.Path, "/pods") {
			count.Add(1)
		}
		return next.RoundTrip(r)
	})
	return &count
}

func (f *fixture) patched() []string {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return append([]string(nil), f.patches...)
}

// logIn creates a session, and waits for its first token.
func (f *fixture) logIn(name string) stack.Session {
	GinkgoHelper()
	session := must(cluster.Apply(ctx, stack.NewSession(f.namespace, name, f.provider.OAuth2()), f.provider.Login().Refresh))
	Eventually(session.AccessToken).ShouldNot(BeEmpty())
	return session
}

// refresh asks for a new token, and waits for it.
func (f *fixture) refresh(session stack.Session) {
	GinkgoHelper()
	before := session.AccessToken()
	// Requested refreshes are spaced out.
	f.clock.Step(time.Minute)
	Expect(session.Annotate(ctx, v1alpha1.RefreshRequestedAnnotation, f.clock.Now().String())).To(Succeed())
	Eventually(session.AccessToken).ShouldNot(Equal(before))
}

func secretVolume(secret string) corev1.Volume {
	return corev1.Volume{Name: secret, VolumeSource: corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: secret, Optional: new(true)}}}
}

func projectedVolume(secrets ...string) corev1.Volume {
	sources := []corev1.VolumeProjection{{ConfigMap: &corev1.ConfigMapProjection{LocalObjectReference: corev1.LocalObjectReference{Name: "settings"}}}}
	for _, secret := range secrets {
		sources = append(sources, corev1.VolumeProjection{Secret: &corev1.SecretProjection{LocalObjectReference: corev1.LocalObjectReference{Name: secret}}})
	}
	return corev1.Volume{Name: "projected", VolumeSource: corev1.VolumeSource{Projected: &corev1.ProjectedVolumeSource{Sources: sources}}}
}

func (f *fixture) draftPod(name string, volumes ...corev1.Volume) *corev1.Pod {
	return &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{Namespace: f.namespace, Name: name},
		Spec:       corev1.PodSpec{Containers: []corev1.Container{{Name: "app", Image: "app"}}, Volumes: volumes},
	}
}

func (f *fixture) createPod(name string, volumes ...corev1.Volume) *corev1.Pod {
	GinkgoHelper()
	return create(f.draftPod(name, volumes...))
}

func create(pod *corev1.Pod) *corev1.Pod {
	GinkgoHelper()
	Expect(cluster.Create(ctx, pod)).To(Succeed())
	return pod
}

func mergePatch(patch string) client.Patch {
	return client.RawPatch(types.MergePatchType, []byte(patch))
}

func nudgeOf(pod *corev1.Pod) string {
	var current corev1.Pod
	Expect(cluster.Get(ctx, client.ObjectKeyFromObject(pod), &current)).To(Succeed())
	return current.Annotations[pods.Annotation]
}

// ticking moves the clock on each time that it is polled, for a spec that does not care when something happens.
func ticking[T any](f *fixture, step time.Duration, read func() T) func() T {
	return func() T {
		f.clock.Step(step)
		return read()
	}
}

// awaitLastNudge lets time pass until the pod has had its last nudge for other contents than before.
func (f *fixture) awaitLastNudge(pod *corev1.Pod, before string) string {
	GinkgoHelper()
	Eventually(ticking(f, time.Second, func() string { return nudgeOf(pod) })).Should(And(HaveSuffix(".3"), Not(Equal(before))))
	return nudgeOf(pod)
}

// expectNoPatches lets time pass, and sees no further patch.
func (f *fixture) expectNoPatches() {
	GinkgoHelper()
	before := f.patched()
	// That is past the last nudge of any change so far.
	f.pass(time.Minute)
	Expect(f.patched()).To(Equal(before))
}

// pass moves the clock while the operator is idle, and returns once it is idle again.
func (f *fixture) pass(duration time.Duration) {
	GinkgoHelper()
	f.settle()
	f.clock.Step(duration)
	f.settle()
}

// settle returns once the pod controller has done all that it will do until the clock moves or something changes.
func (f *fixture) settle() {
	GinkgoHelper()
	Eventually(f.clock.Idle).Should(BeTrue())
	f.awaitWatches()
	Eventually(f.clock.Idle).Should(BeTrue())
}

// awaitWatches returns once the pod controller has heard of every change so far. A watch delivers in order, so that is when
// a new pod has been enqueued, and then again for a change to the Secret that it mounts.
func (f *fixture) awaitWatches() {
	GinkgoHelper()
	name := inprocess.MarkerPrefix + strings.ToLower(rand.Text())
	// A pod that has been nudged is enqueued even while its Secret is missing.
	marker := f.draftPod(name, secretVolume(name))
	marker.Annotations = map[string]string{pods.Annotation: "earlier.3"}
	create(marker)
	Eventually(f.clock.Enqueued).WithArguments(name).Should(Equal(1))
	secret := stack.NewSecret(f.namespace, name)
	secret.Labels = map[string]string{v1alpha1.SessionLabel: ""}
	Expect(cluster.Create(ctx, secret)).To(Succeed())
	Eventually(f.clock.Enqueued).WithArguments(name).Should(Equal(2))
}

func (f *fixture) failureEvents() []eventsv1.Event { return f.events(v1alpha1.EventLiveMountFailed) }

func (f *fixture) events(reason string) (found []eventsv1.Event) {
	var events eventsv1.EventList
	Expect(cluster.List(ctx, &events, client.InNamespace(f.namespace))).To(Succeed())
	for _, event := range events.Items {
		if event.Reason == reason {
			found = append(found, event)
		}
	}
	return found
}
