package authsession_test

import (
	"fmt"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

var _ = Describe("In a backlog, the status of a routine refresh", func() {
	const permits = 4
	var others []fake.Held
	withOperator()

	// The session gets its second token while all permits are in use, and one more session waits.
	JustBeforeEach(func() {
		w.activate()
		own := w.provider.Hold()
		w.elapse(cycle)
		Eventually(own.Served).Should(BeClosed())
		others = nil
		for i := range permits + 1 {
			others = append(others, w.provider.Hold())
			DeferCleanup(others[i].Release)
			name := fmt.Sprint("other", i)
			w.put(name+"-seed", "refresh_token", w.provider.Login().Refresh)
			Expect(cluster.Create(ctx, stack.NewSession(w.namespace, name, w.provider.OAuth2()))).To(Succeed())
		}
		w.settleBeside(permits)
		own.Release()
		Eventually(w.token).Should(HaveField("Annotations", HaveKeyWithValue(v1alpha1.RevisionAnnotation, "2")))
		w.settleBeside(permits)
		Expect(w.status()).To(beActiveAt(1))
	})

	It("is written when the backlog ends", func() {
		for _, other := range others {
			other.Release()
		}
		Eventually(w.status).Should(beActiveAt(2))
	})

	It("is written after 30 s at the latest", func() {
		w.elapse(30 * time.Second)
		Eventually(w.status).Should(beActiveAt(2))
	})

	It("does not hold up the first token of a session that is shared", func() {
		own := w.provider.Hold()
		shared := stack.NewSession(w.namespace, "shared", w.provider.OAuth2())
		shared.Spec.ShareWith = &v1alpha1.ShareWith{Namespaces: []v1alpha1.NamespaceName{"analytics"}}
		session := must(cluster.Apply(ctx, shared, w.provider.Login().Refresh))
		w.settleBeside(permits)
		others[0].Release()
		Eventually(others[permits].Served).Should(BeClosed())
		others[1].Release()
		Eventually(own.Served).Should(BeClosed())

		// Another session waits again when the shared one gets its token.
		DeferCleanup(w.provider.Hold().Release)
		must(cluster.Apply(ctx, stack.NewSession(w.namespace, "waiting", w.provider.OAuth2()), w.provider.Login().Refresh))
		w.settleBeside(permits)
		own.Release()
		Eventually(session.Status).Should(beActiveAt(1))
	})

	It("does not hold up a logout", func() {
		w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
		Eventually(w.status).Should(beIn(v1alpha1.PhaseLoginRequired, v1alpha1.ReasonLoggedOut))
	})
})
