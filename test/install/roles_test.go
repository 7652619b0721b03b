package install

import (
	"testing"

	. "github.com/onsi/gomega"
	authorizationv1 "k8s.io/api/authorization/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

func TestTheBuiltInRolesCoverSessions(t *testing.T) {
	t.Parallel()
	reads := []string{"get", "list", "watch"}
	all := append([]string{"create", "update", "patch", "delete", "deletecollection"}, reads...)
	for role, want := range map[string][]string{"view": reads, "edit": all, "admin": all} {
		t.Run(role, func(t *testing.T) {
			s := kustomized(t)
			namespace := s.namespace()
			account := s.newAccount(namespace)

			// No controller aggregates roles here, so the account gets those that the aggregation would select.
			var builtIn rbacv1.ClusterRole
			s.Expect(s.Get(t.Context(), client.ObjectKey{Name: role}, &builtIn)).To(Succeed())
			var parts rbacv1.ClusterRoleList
			s.Expect(s.List(t.Context(), &parts, client.MatchingLabels(builtIn.AggregationRule.ClusterRoleSelectors[0].MatchLabels))).To(Succeed())
			for _, part := range parts.Items {
				s.kubectl("create", "rolebinding", part.Name, "--namespace", namespace, "--clusterrole", part.Name, "--serviceaccount", namespace+":"+account)
			}

			verbs := func(subresource string) (granted []string) {
				for _, verb := range all {
					if s.allowed(namespace, account, authorizationv1.ResourceAttributes{
						Namespace: namespace, Verb: verb, Group: "authsession.io", Resource: "authsessions", Subresource: subresource,
					}) {
						granted = append(granted, verb)
					}
				}
				return granted
			}
			s.Eventually(verbs).WithArguments("").Should(ConsistOf(want))
			s.Expect(verbs("status")).To(BeEmpty())
		})
	}
}
