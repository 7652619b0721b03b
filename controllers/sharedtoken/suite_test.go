package sharedtoken_test

import (
	"context"
	"crypto/rand"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/inprocess"
	"github.com/authsession/authsession/test/stack"
)

var (
	ctx     = context.Background()
	cluster *stack.Cluster
)

// These are made anew for each spec. The session is billing, in the namespace shop.
var (
	shop, analytics string
	clock           *inprocess.Clock
	server          *fake.Provider
	session         stack.Session
	log             *stack.Log
	// config is for the next operator, and registry and stop belong to the latest.
	config   *rest.Config
	registry *prometheus.Registry
	stop     func()
)

func TestSharing(t *testing.T) {
	RegisterFailHandler(Fail)
	SetDefaultEventuallyTimeout(30 * time.Second)
	SetDefaultEventuallyPollingInterval(10 * time.Millisecond)
	RunSpecs(t, "Sharing")
}

var _ = BeforeSuite(func() {
	cluster = must(stack.StartCluster(ctx))
	DeferCleanup(cluster.Stop)
})

var _ = BeforeEach(func() {
	shop, analytics = must(cluster.NewNamespace(ctx)), must(cluster.NewNamespace(ctx))
	clock, log, config = inprocess.NewClock(time.Now()), &stack.Log{}, must(cluster.OperatorConfig(ctx))
	// A spec that restores an old state can go on from there, because this provider takes a refresh token again.
	server = fake.New(fake.Options{Clock: clock, Rotation: fake.Never})
	server.Script(fake.Edit(func(fields map[string]any) { fields["instance_url"] = "https://shop.example" }))
	draft := stack.NewSession(shop, "billing", server.OAuth2())
	draft.Spec.Provider.ExtraFields = map[string]v1alpha1.FieldPath{"url": "instance_url"}
	draft.Spec.SecretTemplate = &v1alpha1.SecretTemplate{Data: map[string]v1alpha1.Template{"private": "the owner's"}}
	session = must(cluster.Apply(ctx, draft, server.Login().Refresh))
	start()
	DeferCleanup(func() {
		stop()
		server.Close()
		GinkgoWriter.Println(log.String())
		Expect(log.String()).NotTo(ContainSubstring(fake.Marker))
	})
	eventually(func() any { return session.Summary() }).Should(Equal("Active"))
})

func must[T any](value T, err error) T {
	GinkgoHelper()
	Expect(err).NotTo(HaveOccurred())
	return value
}

func start() {
	options := inprocess.Options(clock, log, shop, analytics)
	options.DisableLiveMount = true
	registry, stop = inprocess.Start(config, options)
}

// restartWith starts a new operator whose requests go through intercept.
func restartWith(intercept inprocess.Interceptor) {
	stop()
	config = inprocess.Intercepted(config, intercept)
	start()
}

// eventually lets a little time pass at each look, for the retry after a conflict.
func eventually(read func() any) AsyncAssertion {
	return Eventually(func() any {
		clock.Step(50 * time.Millisecond)
		return read()
	}).WithOffset(1)
}

func shareWith(namespaces ...string) {
	GinkgoHelper()
	Expect(session.ShareWith(ctx, namespaces...)).To(Succeed())
}

func receive(namespace, name string, changes ...func(*v1alpha1.SharedTokenSpec)) stack.Shared {
	GinkgoHelper()
	return must(cluster.Receive(ctx, session, namespace, name, changes...))
}

// shareToAnalytics returns a SharedToken that has the session's token.
func shareToAnalytics() stack.Shared {
	GinkgoHelper()
	shareWith(analytics)
	shared := receive(analytics, "billing")
	await(shared, v1alpha1.ReasonTokenValid)
	return shared
}

func await(shared stack.Shared, reason string) {
	GinkgoHelper()
	eventually(func() any { return shared.Reason() }).Should(Equal(reason))
}

func tokenOf(shared stack.Shared) string {
	return string(shared.TokenSecret().Data[v1alpha1.AccessTokenKey])
}

func awaitToken(shared stack.Shared, revision string) {
	GinkgoHelper()
	eventually(func() any {
		secret := shared.TokenSecret()
		return []any{secret.Annotations[v1alpha1.RevisionAnnotation], string(secret.Data[v1alpha1.AccessTokenKey]) == session.AccessToken()}
	}).Should(Equal([]any{revision, true}))
}

func objectOf(shared stack.Shared) *v1alpha1.SharedToken {
	return &v1alpha1.SharedToken{ObjectMeta: metav1.ObjectMeta{Namespace: shared.Namespace, Name: shared.Name}}
}

// reconcileAgain changes the SharedToken's spec, and waits until a reconcile has seen that. It is for showing that something
// does not happen.
func reconcileAgain(shared stack.Shared) {
	GinkgoHelper()
	object := objectOf(shared)
	patch(object, `{"spec":{"secretTemplate":{"labels":{"poke":"`+rand.Text()+`"}}}}`)
	eventually(func() any { return shared.Status().ObservedGeneration }).Should(Equal(object.Generation))
}

// refresh asks for a new token, and waits until the session's status shows it.
func refresh() {
	GinkgoHelper()
	before := session.AccessToken()
	// Requested refreshes are spaced out.
	clock.Step(time.Minute)
	Expect(session.Annotate(ctx, v1alpha1.RefreshRequestedAnnotation, strings.ToLower(rand.Text()))).To(Succeed())
	eventually(func() any { return session.AccessToken() }).ShouldNot(Equal(before))
	eventually(func() any { return session.Status().Revision }).Should(Equal(session.State().Revision))
}

// putBack writes an earlier version of a Secret over the current one, as a restore from a backup does.
func putBack(earlier *corev1.Secret) {
	GinkgoHelper()
	earlier = earlier.DeepCopy()
	earlier.ResourceVersion = ""
	Expect(cluster.Update(ctx, earlier)).To(Succeed())
}

func patch(object client.Object, text string) {
	GinkgoHelper()
	Expect(cluster.Patch(ctx, object, client.RawPatch(types.MergePatchType, []byte(text)))).To(Succeed())
}

// events lists the events in analytics, each as its object's name and its reason.
func events() any {
	var list eventsv1.EventList
	Expect(cluster.List(ctx, &list, client.InNamespace(analytics))).To(Succeed())
	var found []string
	for _, event := range list.Items {
		found = append(found, event.Regarding.Name+" "+event.Reason)
	}
	return found
}
