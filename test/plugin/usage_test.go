package plugin

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	. "github.com/onsi/gomega"
	"k8s.io/client-go/rest"

	"github.com/authsession/authsession/test/fake"
)

func TestKubectlRunsAndCompletesThePlugin(t *testing.T) {
	t.Parallel()
	f := newFixture(t).withoutOperator()
	f.apply(f.provider.OAuth2())
	for _, name := range []string{"kubectl-authsession", "kubectl_complete-authsession"} {
		f.Expect(os.Symlink(program, filepath.Join(f.path, name))).To(Succeed())
	}
	kubectl := func(args ...string) string { return f.start(nil, cluster.KubectlPath(), args...).succeeds() }
	f.Expect(kubectl("authsession", "--version")).To(MatchRegexp(`^kubectl authsession version \S+\n$`))
	f.Expect(kubectl("authsession", "status", "-n", f.namespace)).To(ContainSubstring(f.name))
	f.Expect(kubectl("__complete", "authsession", "log")).To(MatchRegexp(`^login\t.*\nlogout\t`))
	f.Expect(kubectl("__complete", "authsession", "refresh", "-n", f.namespace, "")).To(HavePrefix(f.name))
	f.Expect(kubectl("__complete", "authsession", "status", "-n", "list")).To(HavePrefix(listingNamespace + "\n"))
	f.Expect(kubectl("__complete", "authsession", "status", "--context", "")).To(HavePrefix("local\n"))
	f.Expect(kubectl("__complete", "authsession", "status", "-o", "")).To(HavePrefix("json\nyaml\n"))
}

func TestEveryCommandHasAnExample(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for _, verb := range []string{"login", "import", "status", "refresh", "logout", "suspend", "resume", "token"} {
		f.Expect(f.run(verb, "--help").succeeds()).To(MatchRegexp(`(?s)Examples:.*kubectl authsession ` + verb))
	}
}

func TestMistakesGetTheirCure(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.run("refresh").failsWith("give the name of one AuthSession")
	f.run("refresh", "shop/billing").failsWith("give the namespace with -n")
	f.run("refresh", "absent").failsWith("namespace shop has no AuthSession", "status -A")
	f.run("refresh", "absent", "-o", "wide").failsWith("write json or yaml")
	f.run("refresh", "absent", "--timeout", "0").failsWith("such as 30s")
	f.run("status", "absent", "-A").failsWith("give -n in place of -A")
	f.run("stats").failsWith("Did you mean this?", "status")

	// This is how an API server answers for a group that it does not have.
	bare := httptest.NewServer(http.NotFoundHandler())
	var err error
	f.kubeconfig, err = cluster.WriteKubeconfig(&rest.Config{Host: bare.URL, BearerToken: fake.Marker})
	f.Expect(err).NotTo(HaveOccurred())
	f.run("status").failsWith("install the operator")
	f.run("login", "billing").failsWith("install the operator")
	bare.Close()
	f.run("status").failsWith("the cluster does not answer")
}
