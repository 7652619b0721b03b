package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/kubernetes"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/pkg/workload"
	"github.com/authsession/authsession/pkg/workload/secretwatch"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// startAPI starts a server that takes the bearer tokens of which accepts approves.
func (r *rig) startAPI(accepts func(token string) bool) (url string, requests *atomic.Int64) {
	requests = new(atomic.Int64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		requests.Add(1)
		if !accepts(strings.TrimPrefix(request.Header.Get("Authorization"), "Bearer ")) {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	r.t.Cleanup(server.Close)
	return server.URL, requests
}

// startProxy runs the proxy with rights on the session's token Secret alone, and returns its URL.
func (r *rig) startProxy(s stack.Session, upstream string, args ...string) string {
	for _, command := range []string{
		"create serviceaccount workload",
		"create role workload --verb=get,list,watch,patch --resource=secrets --resource-name=" + s.Name + "-token",
		"create rolebinding workload --role=workload --serviceaccount=" + r.namespace + ":workload",
	} {
		_, err := cluster.Kubectl(ctx, "", append(strings.Fields(command), "-n", r.namespace)...)
		r.do(err)
	}
	config, err := cluster.AccountConfig(ctx, r.namespace, "workload")
	r.do(err)
	r.Eventually(func() error {
		_, err := kubernetes.NewForConfigOrDie(config).CoreV1().Secrets(r.namespace).Get(ctx, s.Name+"-token", metav1.GetOptions{})
		return err
	}).Should(Succeed())
	kubeconfig, err := cluster.WriteKubeconfig(config)
	r.do(err)
	program, err := stack.Program("authsession-proxy")
	r.do(err)
	listen, probes := stack.FreeAddress(), stack.FreeAddress()
	proxy, err := stack.Start(program, append([]string{
		"--listen", listen, "--health-probe-bind-address", probes, "--upstream", upstream,
		"--kubeconfig", kubeconfig, "--secret", r.namespace + "/" + s.Name + "-token",
	}, args...))
	r.do(err)
	r.t.Cleanup(proxy.Kill)
	r.Eventually(stack.HTTPStatus).WithArguments(ctx, "http://"+probes+"/readyz").Should(Equal(http.StatusOK))
	return "http://" + listen
}

func TestAHundredRequestsThatMeetA401CauseOneRefresh(t *testing.T) {
	const callers = 100
	r := newRig(t)
	r.startOperator(alone)
	s := r.newSession("app", fake.Options{})
	refused := s.AccessToken()
	var arrivals sync.WaitGroup
	arrivals.Add(callers)
	api, _ := r.startAPI(func(token string) bool {
		if token == refused {
			arrivals.Done()
			arrivals.Wait()
		}
		return token != refused && s.provider.Valid(token)
	})
	source, err := secretwatch.Watch(t.Context(), kubernetes.NewForConfigOrDie(cluster.Config).CoreV1(), r.namespace, "app-token")
	r.do(err)
	transport, err := workload.NewTransport(source, workload.TransportConfig{Hosts: []string{api}})
	r.do(err)

	statuses := make([]int, callers)
	var all sync.WaitGroup
	for i := range callers {
		all.Go(func() {
			request, _ := http.NewRequestWithContext(ctx, http.MethodGet, api, nil)
			if response, err := transport.RoundTrip(request); err == nil {
				statuses[i] = response.StatusCode
				_ = response.Body.Close()
			}
		})
	}
	all.Wait()
	r.Expect(statuses).To(HaveEach(http.StatusOK))
	r.Consistently(s.calls).Should(Equal(2))
}

func TestSteadyRequestsThroughTheProxyOutliveHydrasRotations(t *testing.T) {
	const rotations = 20
	r := newRig(t)
	r.startOperator(alone)
	hydra, err := stack.StartHydra(ctx, time.Hour)
	r.do(err)
	t.Cleanup(hydra.Kill)
	r.do(hydra.AddClient(ctx, "robot", "", nil))
	token, err := hydra.Login(ctx, "robot", "", "robot")
	r.do(err)
	s, err := cluster.Apply(ctx, stack.NewSession(r.namespace, "app", hydra.Provider("robot")), token.RefreshToken)
	r.do(err)
	r.Eventually(s.Summary).Should(Equal("Active"))
	var refusals atomic.Int64
	api, requests := r.startAPI(func(token string) bool {
		active, _ := hydra.Active(ctx, token)
		if !active {
			refusals.Add(1)
		}
		return active
	})
	proxy := r.startProxy(s, api)

	var (
		successes, failures atomic.Int64
		done                atomic.Bool
		caller              sync.WaitGroup
	)
	caller.Go(func() {
		for tick := time.Tick(10 * time.Millisecond); !done.Load(); <-tick {
			if stack.HTTPStatus(ctx, proxy) == http.StatusOK {
				successes.Add(1)
			} else {
				failures.Add(1)
			}
		}
	})
	for i := range rotations {
		request := fmt.Sprint(i)
		r.do(s.Annotate(ctx, v1alpha1.RefreshRequestedAnnotation, request))
		r.Eventually(s.Status).Should(HaveField("LastHandledRefreshRequest", request))
		r.Eventually(successes.Load).Should(BeNumerically(">", successes.Load()+5))
	}
	done.Store(true)
	caller.Wait()
	t.Logf("%d requests reached the API, and %d of them met a killed token", requests.Load(), refusals.Load())
	r.Expect(failures.Load()).To(BeZero())
	r.Expect(s.Status().Revision).To(BeNumerically(">", rotations))

	r.do(hydra.Revoke(ctx, "robot"))
	r.do(s.Annotate(ctx, v1alpha1.RefreshRequestedAnnotation, "revoked"))
	r.Eventually(s.Summary).Should(Equal("Expired RefreshTokenRejected"))
	r.Eventually(stack.HTTPStatus).WithArguments(ctx, proxy).Should(Equal(http.StatusUnauthorized))
}

func TestAnAPIThatAlwaysAnswers401CausesNoLoop(t *testing.T) {
	r := newRig(t)
	r.startOperator(alone)
	s := r.newSession("app", fake.Options{})
	api, requests := r.startAPI(func(string) bool { return false })
	proxy := r.startProxy(s.Session, api, "--max-wait", "500ms")
	sent := int64(0)
	get := func() {
		sent++
		r.Expect(stack.HTTPStatus(ctx, proxy)).To(Equal(http.StatusUnauthorized))
	}
	r.Eventually(func() []metav1.Condition {
		get()
		return s.Status().Conditions
	}).Should(ContainElement(HaveField("Reason", v1alpha1.ReasonMisconfigurationSuspected)))
	r.Consistently(func() int {
		get()
		return s.calls()
	}, 12*time.Second).Should(Equal(3))
	r.Expect(requests.Load()).To(BeNumerically("<=", sent+2), "a request is resent only with a newer token")
}
