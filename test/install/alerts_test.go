package install

import (
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/test/stack"
)

func TestTheAlertsPassTheirRuleTests(t *testing.T) {
	t.Parallel()
	g := newTester(t)
	promtool, tests := g.needPrometheus("promtool"), stack.Path("config", "prometheus", "alerts_test.yaml")
	g.Expect(g.try(nil, promtool, "test", "rules", tests)).To(ContainSubstring("SUCCESS"))
	for _, rule := range g.alertsIn(g.kustomize("prometheus")) {
		g.Expect(string(g.read(tests))).To(ContainSubstring("alertname: " + rule.Alert))
	}
}

func TestEachAlertLinksToItsTroubleshootingEntry(t *testing.T) {
	t.Parallel()
	g := newTester(t)
	lines := strings.Split(string(g.read(stack.Path("docs", "troubleshooting.md"))), "\n")
	for _, rule := range g.alertsIn(g.kustomize("prometheus")) {
		g.Expect(rule.Annotations["runbook_url"]).To(HaveSuffix("/docs/troubleshooting.md#" + strings.ToLower(rule.Alert)))
		g.Expect(lines).To(ContainElement("### " + rule.Alert))
	}
}
