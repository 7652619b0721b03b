package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	. "github.com/onsi/gomega"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// passwordLogin returns a login that writes a claim before its call.
func (r *rig) passwordLogin() *v1alpha1.Login {
	r.do(cluster.Put(ctx, stack.NewSecret(r.namespace, "user", "username", fake.Username, "password", fake.Password)))
	return &v1alpha1.Login{Password: &v1alpha1.LoginSecret{SecretName: "user"}}
}

func TestADeletionDuringASlowFirstWriteLeavesNoToken(t *testing.T) {
	t.Parallel()
	for policy, revoked := range map[v1alpha1.DeletionPolicy]int{v1alpha1.DeletionDelete: 0, v1alpha1.DeletionRevoke: 1} {
		// A login with a password first writes its claim, and one with client credentials its commit.
		for _, firstWrite := range []stack.Step{stack.StepClaim, stack.StepCommit} {
			t.Run(fmt.Sprint(policy, " ", firstWrite), func(t *testing.T) {
				r := newRig(t)
				o := r.startOperator(alone)
				provider := fake.New(fake.Options{})
				defer provider.Close()
				reached, resume := o.pauseAt(firstWrite)
				object := stack.NewSession(r.namespace, "app", provider.OAuth2())
				object.Spec.Login, object.Spec.DeletionPolicy = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}, policy
				if firstWrite == stack.StepClaim {
					object.Spec.Login = r.passwordLogin()
				}
				s, err := cluster.Apply(ctx, object, "")
				r.do(err)
				r.Eventually(reached).Should(BeClosed())
				r.do(cluster.Delete(ctx, s.Object()))
				exists := func() bool { return cluster.Get(ctx, s.ObjectKey, s.Object()) == nil }
				r.Consistently(exists).Should(BeTrue())

				resume()
				r.Eventually(exists).Should(BeFalse())
				r.Consistently(s.StateSecret).Should(HaveField("ResourceVersion", BeEmpty()))
				if firstWrite == stack.StepClaim {
					// The operator looks at the AuthSession after its claim, so the password is never sent.
					r.Expect(provider.Counts()).To(And(HaveField("Issued", 0), HaveField("Revoked", 0)))
					return
				}
				r.Expect(provider.Counts()).To(And(HaveField("Issued", 1), HaveField("Revoked", revoked)))
			})
		}
	}
}

func TestALogoutWhoseWriteLandsButReportsAnErrorIsRevoked(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newSession("app", fake.Options{})
	struck := o.inject(stack.StepCommit, 1, stack.LoseReply)
	r.do(s.Annotate(ctx, v1alpha1.LogoutRequestedAnnotation, "bye"))
	r.Eventually(s.provider.Alive).WithArguments(s.first.Refresh).Should(BeFalse())
	r.Expect(struck).To(BeClosed())
}

func TestACopyIsNotRevokedWhenItsFinalizerTakesTwoTries(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newSession("app", fake.Options{})
	backup := s.StateSecret()
	backup.ObjectMeta = stack.NewSecret(r.namespace, v1alpha1.StateSecretName("copy")).ObjectMeta
	r.do(cluster.Create(ctx, backup))
	object := stack.NewSession(r.namespace, "copy", s.provider.OAuth2())
	object.Spec.DeletionPolicy = v1alpha1.DeletionRevoke
	copied, err := cluster.Apply(ctx, object, "")
	r.do(err)
	r.Eventually(copied.Summary).Should(Equal("LoginRequired DuplicateSession"))

	var struck atomic.Bool
	o.Inject(func(stack.Step) stack.APIFault {
		return func(w http.ResponseWriter, request *http.Request, forward func(http.ResponseWriter)) {
			if request.Method == http.MethodPatch && strings.HasSuffix(request.URL.Path, "/authsessions/copy") && !struck.Swap(true) {
				stack.Fail(w, request, forward)
			} else {
				forward(w)
			}
		}
	})
	r.do(cluster.Delete(ctx, copied.Object()))
	r.Eventually(copied.Summary).Should(BeEmpty())
	r.Expect(struck.Load()).To(BeTrue())
	s.expectKept()
}

// makeImmutable has a policy make the Secrets that match a CEL condition immutable.
func (r *rig) makeImmutable(condition string) {
	_, err := cluster.Kubectl(ctx, fmt.Sprintf(`
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata: {name: %[1]s}
spec:
  matchConstraints:
    namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: %[1]s}}
    resourceRules: [{apiGroups: [""], apiVersions: [v1], resources: [secrets], operations: [CREATE]}]
  matchConditions: [{name: secrets, expression: %[2]q}]
  reinvocationPolicy: Never
  mutations: [{patchType: ApplyConfiguration, applyConfiguration: {expression: "Object{immutable: true}"}}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata: {name: %[1]s}
spec: {policyName: %[1]s}`, r.namespace, condition), "create", "-f", "-")
	r.do(err)
	r.Eventually(func() *bool {
		probe := stack.NewSecret(r.namespace, "probe")
		r.do(cluster.Create(ctx, probe, client.DryRunAll))
		return probe.Immutable
	}).ShouldNot(BeNil())
}

func TestATokenSecretThatAPolicyMakesImmutableIsReplacedOnlyForANewToken(t *testing.T) {
	r := newRig(t)
	r.makeImmutable("object.type == 'Opaque'")
	r.startOperator(alone)
	s := r.newSession("app", fake.Options{})
	s.expectKept()
	r.Consistently(s.TokenSecret).Should(HaveField("UID", s.TokenSecret().UID))
}

func TestNoPasswordIsSentIfAnImmutableStateCouldNotTakeTheTokens(t *testing.T) {
	r := newRig(t)
	r.makeImmutable("true")
	r.startOperator(alone)
	provider := fake.New(fake.Options{})
	defer provider.Close()
	object := stack.NewSession(r.namespace, "app", provider.OAuth2())
	object.Spec.Login = r.passwordLogin()
	s, err := cluster.Apply(ctx, object, "")
	r.do(err)
	r.Eventually(s.Summary).Should(Equal("Pending SecretWriteFailed"))
	r.Expect(s.Status().Conditions).To(ContainElement(HaveField("Message", ContainSubstring("immutable"))))
	r.Expect(provider.Calls()).To(BeEmpty())
}
