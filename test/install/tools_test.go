package install

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/test/stack"
)

// patience is long for the sake of a loaded machine. A test that passes never waits it out.
const patience = 3 * time.Minute

var chart = stack.Path("charts", "authsession")

// noteSources tells go test's cache about the files that only helm, kubectl and promtool read.
var noteSources = sync.OnceFunc(func() {
	for _, folder := range []string{chart, stack.Path("config")} {
		_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		})
	}
})

// tester has a test's assertions and the tools that need no cluster.
type tester struct {
	*WithT
	t *testing.T
}

func newTester(t *testing.T) tester {
	noteSources()
	g := NewWithT(t)
	g.SetDefaultEventuallyTimeout(patience)
	g.SetDefaultEventuallyPollingInterval(200 * time.Millisecond)
	return tester{g, t}
}

// try runs a program outside the checkout, and returns its standard output. An error holds the rest.
func (g tester) try(env []string, program string, args ...string) (string, error) {
	command := exec.CommandContext(g.t.Context(), program, args...)
	var complaints strings.Builder
	command.Dir, command.Env, command.Stderr = g.t.TempDir(), append(os.Environ(), env...), &complaints
	output, err := command.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", filepath.Base(program), err, output, &complaints)
	}
	return string(output), err
}

func (g tester) must(output string, err error) string {
	g.t.Helper()
	g.Expect(err).NotTo(HaveOccurred())
	return output
}

func (g tester) tool(folder, name string) string {
	return filepath.Join(g.must(stack.Tool(g.t.Context(), folder)), name)
}

// needPrometheus returns the path of prometheus or promtool, which only CI must have.
func (g tester) needPrometheus(program string) string {
	path, err := exec.LookPath(program)
	if err != nil {
		stop := g.t.Skipf
		if os.Getenv("CI") == "true" {
			stop = g.t.Fatalf
		}
		stop("%s is missing: install Prometheus, which is the package prometheus on Debian", program)
	}
	return path
}

// tryHelm keeps Helm from the user's own settings and clusters.
func (g tester) tryHelm(kubeconfig string, args ...string) (string, error) {
	home := g.t.TempDir()
	return g.try([]string{
		"KUBECONFIG=" + kubeconfig, "KUBECACHEDIR=" + home, "HELM_CONFIG_HOME=" + home, "HELM_CACHE_HOME=" + home, "HELM_DATA_HOME=" + home,
	}, g.tool("helm", "helm"), args...)
}

func (g tester) tryTemplate(args ...string) (string, error) {
	return g.tryHelm(os.DevNull, append([]string{"template", "authsession", chart, "--namespace", stack.OperatorNamespace}, args...)...)
}

func (g tester) template(args ...string) manifests {
	g.t.Helper()
	return g.parse(g.must(g.tryTemplate(args...)))
}

func (g tester) kustomize(folder string) manifests {
	g.t.Helper()
	return g.parse(g.must(g.try(nil, g.tool("controlplane", "kubectl"), "kustomize", stack.Path("config", folder))))
}

func (g tester) read(path string) []byte {
	g.t.Helper()
	content, err := os.ReadFile(path)
	g.Expect(err).NotTo(HaveOccurred())
	return content
}

func (g tester) write(name string, content []byte) string {
	g.t.Helper()
	path := filepath.Join(g.t.TempDir(), name)
	g.Expect(os.WriteFile(path, content, 0o600)).To(Succeed())
	return path
}
