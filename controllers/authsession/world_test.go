package authsession_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/prometheus"
	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/util/retry"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/inprocess"
	"github.com/authsession/authsession/test/stack"
)

// cycle is the time between refreshes of an hour's token under the default window.
const cycle = 54*time.Minute + 30*time.Second

// world is one spec's own namespace, clock, provider and operator, around one session named app.
type world struct {
	*inprocess.Clock
	namespace string
	// alsoWatched are more namespaces for the next operator.
	alsoWatched []string
	// guard is the next operator's.
	guard    provider.Guard
	provider *fake.Provider
	// first is the provider's first issue of the session's tokens.
	first fake.Tokens
	// app is what create applies.
	app *v1alpha1.AuthSession

	log stack.Log
	// registry is the newest operator's.
	registry *prometheus.Registry
	writes   atomic.Int64
	stop     func()
}

var w *world

// withOperator gives each spec of a container a new world. Each ends with a search for leaked credentials.
func withOperator() {
	BeforeEach(func() {
		w = &world{Clock: inprocess.NewClock(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)), namespace: must(cluster.NewNamespace(ctx))}
		w.guard.AllowLoopback = true
		w.provider = fake.New(fake.Options{Clock: w.FakeClock})
		w.first = w.provider.Login()
		w.app = stack.NewSession(w.namespace, "app", w.provider.OAuth2())
		w.stop = w.startOperator(false)
		DeferCleanup(func() {
			w.provider.Close()
			w.stop()
			if CurrentSpecReport().Failed() {
				GinkgoWriter.Println(w.log.String())
			}
			var sessions v1alpha1.AuthSessionList
			Expect(cluster.List(ctx, &sessions, client.InNamespace(w.namespace))).To(Succeed())
			Expect(w.log.String() + string(must(json.Marshal([]any{sessions, w.events()})))).NotTo(ContainSubstring(fake.Marker))
		})
	})
}

func (w *world) startOperator(leaderElect bool) (stop func()) {
	config := inprocess.Intercepted(operatorConfig, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
		if r.Method != http.MethodGet && strings.Contains(r.URL.Path, w.namespace) {
			w.writes.Add(1)
		}
		return next.RoundTrip(r)
	})
	options := inprocess.Options(w.Clock, &w.log, append([]string{w.namespace}, w.alsoWatched...)...)
	options.Guard, options.LeaderElect, options.LeaderElectionNamespace = w.guard, leaderElect, stack.OperatorNamespace
	w.registry, stop = inprocess.Start(config, options)
	return stop
}

func (w *world) restart() {
	w.stop()
	w.stop = w.startOperator(false)
}

func (w *world) put(name string, pairs ...string) {
	GinkgoHelper()
	Expect(cluster.Put(ctx, stack.NewSecret(w.namespace, name, pairs...))).To(Succeed())
}

// seed imports a refresh token alone.
func (w *world) seed(tokens fake.Tokens) { w.put("app-seed", "refresh_token", tokens.Refresh) }

// seedWith imports the first tokens, with the given time left.
func (w *world) seedWith(left time.Duration) {
	w.put("app-seed", "refresh_token", w.first.Refresh, "access_token", w.first.Access, "expires_at", w.Now().Add(left).Format(time.RFC3339))
}

func (w *world) usePassword(password string) {
	w.put("app-login", "username", fake.Username, "password", password)
	w.app.Spec.Login.Password = &v1alpha1.LoginSecret{SecretName: "app-login"}
}

func (w *world) create() {
	GinkgoHelper()
	Expect(cluster.Create(ctx, w.app.DeepCopy())).To(Succeed())
}

// activate starts the session from its refresh token, and waits until all is quiet.
func (w *world) activate() {
	GinkgoHelper()
	w.seed(w.first)
	w.create()
	Eventually(w.status).Should(beActiveAt(1))
	Eventually(w.reasons).Should(ContainElement(v1alpha1.EventLoggedIn))
}

// elapse waits for the session's timer to be set for exactly the given time, and then lets that pass.
func (w *world) elapse(wait time.Duration) {
	GinkgoHelper()
	Eventually(w.timer).Should(Equal(wait))
	w.Advance(wait)
}

// refreshTo lets the next refresh happen, and waits for its revision.
func (w *world) refreshTo(revision int) {
	GinkgoHelper()
	w.elapse(cycle)
	Eventually(w.status).Should(beActiveAt(revision))
}

func (w *world) timer() time.Duration { return w.RequeueIn("app") }
func (w *world) calls() int           { return w.provider.Counts().Calls }

func (w *world) key(name string) client.ObjectKey {
	return client.ObjectKey{Namespace: w.namespace, Name: name}
}

func (w *world) statusOf(name string) v1alpha1.AuthSessionStatus {
	var session v1alpha1.AuthSession
	Expect(cluster.Get(ctx, w.key(name), &session)).To(Succeed())
	checkInvariants(&session.Status)
	return session.Status
}

func (w *world) status() v1alpha1.AuthSessionStatus { return w.statusOf("app") }

func (w *world) exists() bool { return cluster.Get(ctx, w.key("app"), &v1alpha1.AuthSession{}) == nil }

// secret returns nil if there is none.
func (w *world) secret(name string) *corev1.Secret {
	secret := &corev1.Secret{}
	if err := cluster.Get(ctx, w.key(name), secret); err != nil {
		Expect(client.IgnoreNotFound(err)).To(Succeed())
		return nil
	}
	return secret
}

func (w *world) token() *corev1.Secret       { return w.secret("app-token") }
func (w *world) stateSecret() *corev1.Secret { return w.secret("app-authsession") }

func (w *world) tokenData() map[string]string {
	data := map[string]string{}
	if secret := w.token(); secret != nil {
		for key, value := range secret.Data {
			data[key] = string(value)
		}
	}
	return data
}

func (w *world) accessToken() string { return w.tokenData()["access_token"] }

// document returns the state as text.
func (w *world) document() string {
	if secret := w.stateSecret(); secret != nil {
		return string(secret.Data[secrets.StateKey])
	}
	return ""
}

func (w *world) state() *refresh.State { return must(refresh.Decode([]byte(w.document()))) }

func (w *world) events() []eventsv1.Event {
	var list eventsv1.EventList
	Expect(cluster.List(ctx, &list, client.InNamespace(w.namespace))).To(Succeed())
	return list.Items
}

func (w *world) reasons() (reasons []string) {
	for _, event := range w.events() {
		reasons = append(reasons, event.Reason)
	}
	return reasons
}

func edit[T any, P interface {
	*T
	client.Object
}](name string, change func(P)) {
	GinkgoHelper()
	Expect(retry.RetryOnConflict(retry.DefaultBackoff, func() error {
		object := P(new(T))
		Expect(cluster.Get(ctx, w.key(name), object)).To(Succeed())
		change(object)
		return cluster.Update(ctx, object)
	})).To(Succeed())
}

func (w *world) editSpec(change func(*v1alpha1.AuthSessionSpec)) {
	GinkgoHelper()
	edit("app", func(session *v1alpha1.AuthSession) { change(&session.Spec) })
}

func (w *world) annotate(name, value string) { annotate(w.app.DeepCopy(), name, value) }

func annotate(object client.Object, name, value string) {
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%q}}}`, name, value)
	Expect(cluster.Patch(ctx, object, client.RawPatch(types.MergePatchType, patch))).To(Succeed())
}

func (w *world) remove(object client.Object) {
	GinkgoHelper()
	Expect(cluster.Delete(ctx, object)).To(Succeed())
}

// checkInvariants holds every status that a spec reads to the table of phases and conditions.
func checkInvariants(status *v1alpha1.AuthSessionStatus) {
	is := func(phases ...v1alpha1.Phase) bool {
		return status.Phase == phases[0] || status.Phase == phases[len(phases)-1]
	}
	for kind, expected := range map[string]bool{
		v1alpha1.ConditionReconciling: is(v1alpha1.PhasePending), v1alpha1.ConditionDegraded: is(v1alpha1.PhaseDegraded),
		v1alpha1.ConditionExpired: is(v1alpha1.PhaseExpired),
	} {
		Expect(meta.IsStatusConditionTrue(status.Conditions, kind)).To(Equal(expected), "%s in the phase %s", kind, status.Phase)
	}
	if stalled := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionStalled); is(v1alpha1.PhaseExpired, v1alpha1.PhaseLoginRequired) {
		Expect(stalled).NotTo(BeNil())
	} else if stalled != nil {
		Expect(status.Conditions).To(ContainElement(And(
			HaveField("Type", Not(BeElementOf(v1alpha1.ConditionStalled, v1alpha1.ConditionReady))), HaveField("Message", stalled.Message),
		)), "in any other phase, Stalled repeats a mistake")
	}
	for _, condition := range status.Conditions {
		Expect(condition.Message).NotTo(BeEmpty())
		Expect(condition.ObservedGeneration).To(Equal(status.ObservedGeneration))
	}
}

func haveCondition(kind string, status metav1.ConditionStatus, reason string, phrases ...string) OmegaMatcher {
	matchers := []OmegaMatcher{HaveField("Type", kind), HaveField("Status", status), HaveField("Reason", reason)}
	for _, phrase := range phrases {
		matchers = append(matchers, HaveField("Message", ContainSubstring(phrase)))
	}
	return HaveField("Conditions", ContainElement(And(matchers...)))
}

func beReady() OmegaMatcher {
	return haveCondition(v1alpha1.ConditionReady, metav1.ConditionTrue, v1alpha1.ReasonTokenValid)
}

func beActive() OmegaMatcher { return And(HaveField("Phase", v1alpha1.PhaseActive), beReady()) }

func beActiveAt(revision int) OmegaMatcher {
	return And(beActive(), HaveField("Revision", int64(revision)))
}

// beIn matches a phase other than Active, with its reason and phrases of its message.
func beIn(phase v1alpha1.Phase, reason string, phrases ...string) OmegaMatcher {
	kind := map[v1alpha1.Phase]string{
		v1alpha1.PhasePending: v1alpha1.ConditionReconciling, v1alpha1.PhaseDegraded: v1alpha1.ConditionDegraded,
		v1alpha1.PhaseExpired: v1alpha1.ConditionExpired, v1alpha1.PhaseLoginRequired: v1alpha1.ConditionStalled,
	}[phase]
	return And(HaveField("Phase", phase), haveCondition(kind, metav1.ConditionTrue, reason, phrases...))
}

func warning(reason, phrase string) OmegaMatcher {
	return ContainElement(And(HaveField("Type", corev1.EventTypeWarning), HaveField("Reason", reason), HaveField("Note", ContainSubstring(phrase))))
}

func beCleared() OmegaMatcher { return And(HaveKey("access_token"), HaveEach(BeEmpty())) }
