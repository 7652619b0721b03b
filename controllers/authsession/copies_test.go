package authsession_test

import (
	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

var _ = Describe("Two sessions with one token", func() {
	withOperator()
	var twin *v1alpha1.AuthSession
	twinStatus := func() v1alpha1.AuthSessionStatus { return w.statusOf(twin.Name) }
	isCopy := beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonDuplicateSession, "the session app")

	// The twin's name sorts first, so that no tie is decided for the original by luck.
	createTwin := func() {
		twin = stack.NewSession(w.namespace, "a-twin", w.app.Spec.Provider)
		twin.Spec.Login, twin.Spec.DeletionPolicy = w.app.Spec.Login, v1alpha1.DeletionRevoke
		Expect(cluster.Create(ctx, twin)).To(Succeed())
	}
	restore := func(backup *corev1.Secret) {
		backup.ObjectMeta = metav1.ObjectMeta{Namespace: w.namespace, Name: "a-twin-authsession", Labels: map[string]string{v1alpha1.SessionLabel: "a-twin"}}
		Expect(cluster.Create(ctx, backup)).To(Succeed())
		createTwin()
	}
	expectOriginalUnharmed := func() {
		GinkgoHelper()
		w.settle()
		Expect(w.provider.Counts()).To(And(HaveField("Resent", 0), HaveField("Revoked", 0)))
		Expect(w.provider.Valid(w.accessToken())).To(BeTrue())
	}

	DescribeTable("a copy sends and revokes nothing while the original exists", func(age func(*corev1.Secret)) {
		w.activate()
		backup := w.stateSecret()
		age(backup)
		restore(backup)
		Eventually(twinStatus).Should(isCopy)
		w.restart()
		w.refreshTo(2)
		Expect(w.settledCalls()).To(Equal(2))
		w.remove(twin)
		Eventually(w.secret).WithArguments("a-twin-authsession").Should(BeNil())
		expectOriginalUnharmed()
	},
		Entry("from a current backup", func(*corev1.Secret) {}),
		Entry("from a backup of the first release", func(backup *corev1.Secret) {
			state := w.state()
			state.ID, state.Owner = "", ""
			backup.Data[secrets.StateKey] = must(refresh.Encode(*state))
		}),
	)

	It("a copy's logout revokes nothing", func() {
		w.activate()
		restore(w.stateSecret())
		annotate(twin, v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(twinStatus).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonLoggedOut))
		expectOriginalUnharmed()
	})

	It("a copy with a password logs in for itself", func() {
		w.app.Spec.Login.Import = nil
		w.usePassword(fake.Password)
		w.activate()
		backup := w.stateSecret()
		w.refreshTo(2)
		restore(backup)
		Eventually(twinStatus).Should(beActive())
		Eventually(w.events).Should(warning(v1alpha1.ReasonDuplicateSession, "neither sent nor revoked"))
		Expect(w.secret("a-twin-token").Data["access_token"]).NotTo(HavePrefix(fake.SessionName(w.accessToken())))
		expectOriginalUnharmed()
	})

	It("a copy carries on once the original is gone, and is then the original", func() {
		w.activate()
		restore(w.stateSecret())
		Eventually(twinStatus).Should(isCopy)
		w.remove(w.app)
		Eventually(w.timer).Should(BeZero())
		w.Advance(cycle)
		Eventually(twinStatus).Should(beActiveAt(2))

		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonDuplicateSession, "the session a-twin"))
		Expect(w.settledCalls()).To(Equal(2))
	})

	It("a copy does not send a token that the original's retained state has replaced", func() {
		w.activate()
		backup := w.stateSecret()
		w.refreshTo(2)
		w.remove(w.app)
		restore(backup)
		Eventually(twinStatus).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonDuplicateSession, "copy that Secret again"))
		expectOriginalUnharmed()
	})

	It("a copy does not send a token that the original's retained state holds back", func() {
		w.app.Spec.Provider.OnUnknownOutcome = v1alpha1.Hold
		w.activate()
		backup := w.stateSecret()
		w.provider.Script(fake.LoseReply)
		w.elapse(cycle)
		Eventually(w.status).Should(beIn(v1alpha1.PhaseDegraded, v1alpha1.ReasonOutcomeUnknown))
		w.remove(w.app)
		restore(backup)
		Eventually(twinStatus).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonDuplicateSession, "copy that Secret again"))
		Expect(w.settledCalls()).To(Equal(2))
	})

	It("a duplicate import is never sent, whatever becomes of the session that took it", func() {
		w.app.Spec.DeletionPolicy = v1alpha1.DeletionDelete
		w.activate()
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(w.reasons).Should(ContainElement(v1alpha1.EventRevoked))
		createTwin()
		Eventually(twinStatus).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonDuplicateImport, "the session app"))
		w.remove(w.app)
		Eventually(w.exists).Should(BeFalse())
		w.restart()
		Eventually(twinStatus).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonDuplicateImport, "another session"))
		Expect(w.settledCalls()).To(Equal(1))

		w.seed(w.provider.Login())
		Eventually(twinStatus).Should(beActiveAt(1))
	})
})
