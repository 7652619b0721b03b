//go:build interop

package interop

import (
	"os/exec"
	"regexp"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/stack"
)

func TestDeviceLoginAtOIDCProvider(t *testing.T) {
	t.Parallel()
	const patience = 2 * time.Minute
	g := NewWithT(t)
	plugin, err := stack.Program("kubectl-authsession")
	g.Expect(err).NotTo(HaveOccurred())
	server, err := stack.StartOIDCProvider(ctx, time.Hour)
	g.Expect(err).NotTo(HaveOccurred())
	t.Cleanup(server.Kill)
	namespace, err := cluster.NewNamespace(ctx)
	g.Expect(err).NotTo(HaveOccurred())
	session := stack.NewSession(namespace, "robot", server.Provider())
	session.Spec.Login, session.Spec.Provider.Timeout = nil, "20s"
	g.Expect(cluster.Create(ctx, session)).To(Succeed())
	target := []string{"robot", "--namespace", namespace, "--kubeconfig", cluster.Kubeconfig}

	startLogin := func() (*stack.Process, string) {
		login, err := stack.Start(plugin, append([]string{"login", "--device"}, target...))
		g.Expect(err).NotTo(HaveOccurred())
		t.Cleanup(login.Kill)
		address := regexp.MustCompile(`(http://\S+user_code=\S+)\n`)
		g.Eventually(login.Log.String, patience).Should(MatchRegexp(address.String()))
		return login, address.FindStringSubmatch(login.Log.String())[1]
	}
	run := func(verb string) string {
		output, err := exec.CommandContext(ctx, plugin, append([]string{verb}, target...)...).CombinedOutput()
		g.Expect(err).NotTo(HaveOccurred(), "%s", output)
		return string(output)
	}

	denied, deniedURL := startLogin()
	approved, approvedURL := startLogin()
	g.Expect(server.DenyDevice(ctx, deniedURL)).To(Succeed())
	g.Eventually(denied.Exited, patience).Should(BeClosed())
	g.Expect(denied.ExitCode()).To(Equal(1))
	g.Expect(denied.Log.String()).To(ContainSubstring("access_denied"))

	g.Expect(approved.Running()).To(BeTrue(), "a pending login keeps polling:\n%s", &approved.Log)
	g.Expect(server.ApproveDevice(ctx, approvedURL)).To(Succeed())
	g.Eventually(approved.Exited, patience).Should(BeClosed())
	g.Expect(approved.ExitCode()).To(BeZero(), "%s", &approved.Log)
	first := run("token")
	g.Expect(server.Active(ctx, first)).To(BeTrue())
	g.Expect(approved.Log.String()).NotTo(ContainSubstring(first))

	// The operator can carry on from the refresh token that it was handed.
	run("refresh")
	second := run("token")
	g.Expect(second).NotTo(Equal(first))
	g.Expect(server.Active(ctx, second)).To(BeTrue())
	g.Expect(cluster.Get(ctx, client.ObjectKeyFromObject(session), session)).To(Succeed())
	g.Expect(session.Status.Phase).To(Equal(v1alpha1.PhaseActive))
}
