package authsession_test

import (
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
)

func (w *world) expectAccount(account string) {
	GinkgoHelper()
	w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.ExpectedAccount = account })
}

var _ = Describe("spec.expectedAccount", func() {
	withOperator()
	BeforeEach(func() {
		w.provider.Configure(func(o *fake.Options) { o.Identify = true })
		w.app.Spec.ExpectedAccount = fake.Username
	})
	refusedImport := haveCondition(v1alpha1.ConditionImportFailed, metav1.ConditionTrue, v1alpha1.ReasonWrongAccount, fake.Administrator, fake.Username)

	It("refuses an import whose tokens name another account, with no call", func() {
		w.activate()
		theirs := w.provider.LoginAs(fake.Administrator)
		w.put("app-seed", "refresh_token", theirs.Refresh, "id_token", theirs.ID)
		Eventually(w.status).Should(And(beActiveAt(1), refusedImport, beStalled(v1alpha1.ReasonWrongAccount)))
		Expect(w.settledCalls()).To(Equal(1))
	})

	It("keeps the session when an import turns out to be another account's, and loses neither", func() {
		w.activate()
		w.seed(w.provider.LoginAs(fake.Administrator))
		Eventually(w.status).Should(And(beActiveAt(1), refusedImport, belongTo(fake.Username)))
		w.refreshTo(2)
		Expect(w.settledCalls()).To(Equal(3))
		w.expectAccount("id-" + fake.Administrator)
		Eventually(w.status).Should(And(beActiveAt(3), belongTo(fake.Administrator), HaveField("Conditions", HaveLen(1))))
		Expect(w.provider.Counts().Resent).To(BeZero())
	})

	It("publishes nothing of a first import until its account is known to be right", func() {
		w.first = w.provider.LoginAs(fake.Administrator)
		w.seedWith(time.Hour)
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonWrongAccount, fake.Administrator))
		Expect(w.settledCalls()).To(Equal(1))
		Expect(w.token()).To(BeNil())
		Expect(w.gauges("authsession_awaiting_first_token")).To(Equal(1))
		w.expectAccount("ADMIN@example.test")
		Eventually(w.status).Should(And(beActiveAt(1), belongTo(fake.Administrator)))
		Expect(w.gauges("authsession_awaiting_first_token")).To(BeZero())
	})

	It("refuses the operator's own login as another account, once", func() {
		w.logInWithPassword()
		w.put("app-login", "username", fake.Administrator, "password", fake.Password)
		Eventually(w.status).Should(And(beActiveAt(1), beOutdated(v1alpha1.ReasonWrongAccount, fake.Administrator), beStalled(v1alpha1.ReasonWrongAccount)))
		w.refreshTo(2)
		w.provider.End(w.accessToken())
		w.elapse(cycle)
		Eventually(w.status).Should(And(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonWrongAccount), HaveField("Account", BeNil())))
		Expect(w.settledCalls()).To(Equal(4))
	})

	It("does not end a session that was running before, and says whose it is", func() {
		w.activate()
		w.expectAccount(fake.Administrator)
		wrong := haveCondition(v1alpha1.ConditionWrongAccount, metav1.ConditionTrue, v1alpha1.ReasonWrongAccount, fake.Username)
		Eventually(w.status).Should(And(wrong, beStalled(v1alpha1.ReasonWrongAccount)))
		w.refreshTo(2)
		Expect(w.status()).To(wrong)
	})

	It("says that it cannot be checked if the tokens name nobody", func() {
		w.provider.Configure(func(o *fake.Options) { o.Identify = false })
		w.activate()
		Expect(w.status()).To(And(
			haveCondition(v1alpha1.ConditionWrongAccount, metav1.ConditionUnknown, v1alpha1.ReasonAccountUnknown, "cannot be made"),
			lackCondition(v1alpha1.ConditionStalled), HaveField("Account", BeNil())))
	})
})

var _ = Describe("spec.provider.maxSessionAge", func() {
	withOperator()

	It("warns three days ahead, counted from the import, and ends nothing", func() {
		const age = 72*time.Hour + 30*time.Minute
		w.app.Spec.Provider.MaxSessionAge = v1alpha1.Duration(age.String())
		endsAt := func(at time.Time) OmegaMatcher { return HaveField("SessionExpiresAt.Time", BeTemporally("==", at)) }
		end := w.Now().Add(age)
		w.activate()
		Expect(w.status()).To(And(endsAt(end), lackCondition(v1alpha1.ConditionAtRisk)))
		w.elapse(30 * time.Minute)
		Eventually(w.status).Should(haveCondition(v1alpha1.ConditionAtRisk, metav1.ConditionTrue, v1alpha1.ReasonSessionEnding))
		w.settle()
		w.Advance(age)
		Eventually(w.status).Should(And(beActiveAt(2), endsAt(end)))
		w.seed(w.provider.Login())
		Eventually(w.status).Should(And(beActiveAt(3), endsAt(w.Now().Add(age)), lackCondition(v1alpha1.ConditionAtRisk)))
	})
})
