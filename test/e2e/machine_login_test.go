package e2e

import (
	"syscall"
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// newMachineSession applies a session whose every token comes from a login with no claim, and waits until it is Active.
func (r *rig) newMachineSession() session {
	r.t.Helper()
	s := session{rig: r, provider: fake.New(fake.Options{})}
	r.t.Cleanup(s.provider.Close)
	s.provider.Always(fake.Edit(func(fields map[string]any) { delete(fields, "refresh_token") }))
	object := stack.NewSession(r.namespace, "app", s.provider.OAuth2())
	object.Spec.Login = &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
	var err error
	s.Session, err = cluster.Apply(ctx, object, "unused")
	r.do(err)
	r.Eventually(s.Summary).Should(Equal("Active"))
	return s
}

func TestALoginWhoseLostStateCannotBeWrittenAgainIsReportedAndHoldsUpNoShutdown(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newMachineSession()
	o.block(stack.StepCommit, stack.Fail)
	r.do(cluster.Delete(ctx, s.StateSecret()))
	r.Eventually(s.Status).Should(HaveField("Conditions", ContainElement(HaveField("Reason", v1alpha1.ReasonSecretWriteFailed))))
	r.stop(o)

	r.startOperator(alone)
	r.Eventually(s.Summary).Should(Equal("Active"))
	r.Expect(s.provider.Valid(s.AccessToken())).To(BeTrue())
}

func TestAStoppingOperatorCommitsALoginAfterAnOutageOfTheAPIServer(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newMachineSession()
	held := s.holdRefresh()
	o.SetAway(true)
	o.Signal(syscall.SIGTERM)
	r.Eventually(o.Log.String).Should(ContainSubstring("Stopping"))
	held.Release()
	r.Eventually(o.Log.String).Should(ContainSubstring("The commit failed"))
	r.Consistently(o.live, 4*time.Second).Should(BeTrue())
	o.SetAway(false)
	r.Eventually(o.Exited).Should(BeClosed())
	r.Expect(s.State().Revision).To(BeEquivalentTo(2))
}
