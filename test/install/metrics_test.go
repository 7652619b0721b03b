package install

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// scrape returns a status of zero if there is no answer.
func (g tester) scrape(from replica, token string) (status int, page string) {
	request, err := http.NewRequestWithContext(g.t.Context(), http.MethodGet, "https://"+from.metricsAddress+"/metrics", nil)
	g.Expect(err).NotTo(HaveOccurred())
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	// The operator signs its own certificate.
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	g.Expect(err).NotTo(HaveOccurred())
	return response.StatusCode, string(body)
}

func (g tester) metricsStatus(from replica, token string) int {
	status, _ := g.scrape(from, token)
	return status
}

// scraperToken is for the account whose Secret the ServiceMonitor names. No controller fills that here.
func (s site) scraperToken() string {
	s.t.Helper()
	account := s.kubectl("get", "secret", s.monitorIn(s.kustomize("prometheus")).Endpoints[0].Authorization.Credentials.Name,
		"--namespace", stack.OperatorNamespace, "-o", `jsonpath={.metadata.annotations.kubernetes\.io/service-account\.name}`)
	return s.tokenOf(stack.OperatorNamespace, account).BearerToken
}

// pageOf returns a function that reads a replica's metrics.
func (s site) pageOf(from replica) func() (string, error) {
	token := s.scraperToken()
	return func() (string, error) {
		status, page := s.scrape(from, token)
		if status != http.StatusOK {
			return "", fmt.Errorf("status %d: %s", status, page)
		}
		return page, nil
	}
}

func TestOnlyAReaderGetsTheMetrics(t *testing.T) {
	t.Parallel()
	s := kustomized(t)
	namespace := s.namespace()
	running := s.runReplica(stack.OperatorNamespace, "--watch-namespaces", namespace)
	s.Eventually(s.pageOf(running)).Should(ContainSubstring("authsession_uncommitted_tokens 0"))

	s.Expect(s.metricsStatus(running, "")).To(Equal(http.StatusUnauthorized))
	s.Eventually(s.metricsStatus).WithArguments(running, s.tokenOf(namespace, s.newAccount(namespace)).BearerToken).Should(Equal(http.StatusForbidden))
	status, page := s.scrape(running, "not-a-token")
	s.Expect(status).To(Equal(http.StatusUnauthorized))
	s.Expect(page).To(Equal("Unauthorized\n"))
	s.Expect(stack.HTTPStatus(t.Context(), "http://"+running.metricsAddress+"/metrics")).NotTo(Equal(http.StatusOK))
}

func TestASessionsSeriesFollowTheLeaderAndGoWithTheSession(t *testing.T) {
	t.Parallel()
	s := kustomized(t)
	namespace := s.namespace()
	leader := s.runReplica(stack.OperatorNamespace, "--watch-namespaces", namespace)
	kept, deleted := s.create(s.draft(namespace, "kept")), s.create(s.draft(namespace, "deleted"))
	s.awaitActive(kept)
	s.awaitActive(deleted)
	haveSeries := func(of session) OmegaMatcher {
		status, labels := s.status(of), fmt.Sprintf("name=%q,namespace=%q", of.Name, of.Namespace)
		return And(
			ContainSubstring("authsession_phase{%s,phase=\"Active\"} 1\n", labels),
			ContainSubstring("authsession_token_expiry_timestamp_seconds{%s} %g\n", labels, float64(status.ExpiresAt.Unix())),
			ContainSubstring("authsession_next_refresh_timestamp_seconds{%s} %g\n", labels, float64(status.NextRefreshTime.Unix())),
		)
	}
	s.Eventually(s.pageOf(leader)).Should(And(haveSeries(kept), haveSeries(deleted), Not(ContainSubstring(fake.Marker))))

	s.Expect(s.Delete(t.Context(), deleted.AuthSession)).To(Succeed())
	s.Eventually(s.pageOf(leader)).Should(And(haveSeries(kept), Not(ContainSubstring(`name="deleted"`))))

	standby := s.runReplica(stack.OperatorNamespace, "--watch-namespaces", namespace)
	s.Eventually(s.pageOf(standby)).Should(And(ContainSubstring("authsession_uncommitted_tokens"), Not(ContainSubstring(`name="kept"`))))
	s.stop(leader)
	s.Eventually(s.pageOf(standby)).Should(haveSeries(kept))
}
