package install

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	"github.com/prometheus/client_golang/api"
	prometheusv1 "github.com/prometheus/client_golang/api/prometheus/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// startPrometheus scrapes a replica as the ServiceMonitor says, and returns a function that answers a query
// with a line for each series.
func (s site) startPrometheus(program string, target replica) func(string) (string, error) {
	endpoint := s.monitorIn(s.kustomize("prometheus")).Endpoints[0]
	type object = map[string]any
	config := s.write("prometheus.yaml", s.toJSON(object{"scrape_configs": []object{{
		"job_name": endpoint.Relabelings[0].Replacement, "scheme": endpoint.Scheme, "honor_labels": endpoint.HonorLabels,
		"scrape_interval": "2s",
		"authorization":   object{"credentials": s.scraperToken()},
		"tls_config":      object{"insecure_skip_verify": endpoint.TLSConfig.InsecureSkipVerify},
		"static_configs": []object{{
			"targets": []string{target.metricsAddress}, "labels": object{"namespace": stack.OperatorNamespace, "pod": "operator"},
		}},
	}}}))
	address := stack.FreeAddress()
	process, err := stack.Start(program, []string{"--config.file", config, "--storage.tsdb.path", s.t.TempDir(), "--web.listen-address", address})
	s.Expect(err).NotTo(HaveOccurred())
	s.t.Cleanup(process.Kill)
	connection, err := api.NewClient(api.Config{Address: "http://" + address})
	s.Expect(err).NotTo(HaveOccurred())
	return func(query string) (string, error) {
		result, _, err := prometheusv1.NewAPI(connection).Query(s.t.Context(), query, time.Now())
		if err != nil {
			return "", err
		}
		return result.String(), nil
	}
}

func TestARealPrometheusFillsTheDashboardAndFindsEachFault(t *testing.T) {
	t.Parallel()
	program := newTester(t).needPrometheus("prometheus")
	s := kustomized(t)
	namespace := s.namespace()
	proxy, err := stack.StartFaultProxy(s.tokenOf(stack.OperatorNamespace, stack.OperatorAccount))
	s.Expect(err).NotTo(HaveOccurred())
	t.Cleanup(proxy.Close)
	var commitsFail atomic.Bool
	proxy.Inject(func(step stack.Step) stack.APIFault {
		if step == stack.StepCommit && commitsFail.Load() {
			return stack.Fail
		}
		return nil
	})
	running := s.runWith(proxy.Config, stack.OperatorNamespace, "--watch-namespaces", namespace+",missing")
	query := s.startPrometheus(program, running)

	// Its scheduled refreshes feed the histograms.
	busy := s.draft(namespace, "busy")
	busy.provider.Configure(func(options *fake.Options) { options.Lifetime = 6 * time.Second })
	s.create(busy)
	dead := s.draft(namespace, "dead")
	endAtProvider(dead)
	s.create(dead)
	healthy, failing := s.create(s.draft(namespace, "healthy")), s.create(s.draft(namespace, "failing"))
	s.awaitActive(failing)
	degrade(s, failing)
	ending := s.createEnding(namespace)

	variables := strings.NewReplacer("$job", ".+", "$namespace", namespace, "$__rate_interval", "5m")
	panels, _ := s.dashboardQueries()
	for _, panel := range panels {
		// A fallback would fill the panel whatever its selector found.
		strict := variables.Replace(strings.TrimSuffix(panel, " or vector(0)"))
		s.Eventually(query).WithArguments(strict).Should(And(Not(BeEmpty()), Not(ContainSubstring("NaN"))), panel)
	}
	s.kubectl("delete", "authsession", busy.Name, "--namespace", namespace)

	alerts := map[string]string{}
	for _, rule := range s.alertsIn(s.kustomize("prometheus")) {
		alerts[rule.Alert] = rule.Expr
	}
	expect := func(alert string, matcher OmegaMatcher) {
		t.Helper()
		s.Eventually(query).WithArguments(alerts[alert]).Should(matcher, alert)
	}
	only := func(of session) OmegaMatcher {
		return And(ContainSubstring("name=%q, namespace=%q", of.Name, namespace), Not(ContainSubstring("\n")))
	}
	expect("AuthSessionExpired", only(dead))
	expect("AuthSessionRefreshOverdue", only(failing))
	expect("AuthSessionEnding", only(ending))
	expect("AuthSessionNamespaceUnavailable", And(ContainSubstring(`namespace="missing"`), Not(ContainSubstring(namespace))))
	expect("AuthSessionTokenUncommitted", BeEmpty())
	expect("AuthSessionNoLeader", BeEmpty())

	commitsFail.Store(true)
	s.patch(healthy, annotation(v1alpha1.RefreshRequestedAnnotation, "uncommitted"))
	expect("AuthSessionTokenUncommitted", ContainSubstring(`pod="operator"} => 1 `))

	t.Log("A pod that no longer answers still counts as holding its token.")
	running.Freeze()
	expect("AuthSessionNoLeader", Not(BeEmpty()))
	expect("AuthSessionTokenUncommitted", ContainSubstring(`pod="operator"} => 1 `))
}
