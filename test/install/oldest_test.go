//go:build oldest

package install

import (
	"strings"
	"testing"

	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/util/version"
	"k8s.io/client-go/discovery"
	"sigs.k8s.io/yaml"
)

// make test-oldest gives this test its API server, and runs the controller's suite there too.
func TestOldestKubernetes(t *testing.T) {
	s := kustomized(t)
	var promise struct{ KubeVersion string }
	s.Expect(yaml.Unmarshal(s.read(chart+"/Chart.yaml"), &promise)).To(Succeed())
	server, err := discovery.NewDiscoveryClientForConfigOrDie(s.Config).ServerVersion()
	s.Expect(err).NotTo(HaveOccurred())
	s.Expect(version.MustParseGeneric(server.GitVersion).Minor()).
		To(Equal(version.MustParseGeneric(strings.TrimPrefix(promise.KubeVersion, ">=")).Minor()), "the API server is not the oldest that the chart allows")

	t.Run("manifests", TestKustomizeInstallsAWorkingOperator)
	t.Run("the manifests' policy on pods", TestKustomizeConfinesPatchesOnPods)
	t.Run("chart", TestASessionOutlivesUpgradeUninstallAndReinstall)
	t.Run("the chart's policy on pods", TestLiveMountsInOtherInstalls)
}
