// Package install tests what a platform engineer installs: the manifests, the chart, the monitoring and
// the health checks. The build tag release adds the image and the files of make dist.
package install

import (
	"os"
	"testing"
)

func TestMain(m *testing.M) {
	code := m.Run()
	if shared.cluster != nil {
		shared.cluster.Stop()
	}
	os.Exit(code)
}
