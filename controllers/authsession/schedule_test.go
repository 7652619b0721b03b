package authsession_test

import (
	"net/http"
	"strconv"
	"sync"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
)

var _ = Describe("The schedule", func() {
	withOperator()

	It("refreshes an imported token with 4 minutes left", func() {
		w.seedWith(4 * time.Minute)
		w.create()
		Eventually(w.status).Should(beActiveAt(2))
		Expect(w.calls()).To(Equal(1))
	})

	It("serves an imported token with 10 minutes left, and refreshes it on time", func() {
		w.seedWith(10 * time.Minute)
		w.create()
		Eventually(w.status).Should(beActiveAt(1))
		Expect(w.accessToken()).To(Equal(w.first.Access))
		w.expectQuiet()
		Expect(w.calls()).To(BeZero())
		w.elapse(4*time.Minute + 30*time.Second)
		Eventually(w.status).Should(beActiveAt(2))
	})

	It("requeues for exactly expiry less the window and 30 s, and does nothing before", func() {
		w.activate()
		Expect(w.status()).To(And(
			HaveField("LastRefreshTime.Time", BeTemporally("==", w.Now())),
			HaveField("NextRefreshTime.Time", BeTemporally("==", w.Now().Add(cycle))),
			HaveField("ExpiresAt.Time", BeTemporally("==", w.Now().Add(time.Hour)))))
		Eventually(w.timer).Should(Equal(cycle))
		writes := w.writes.Load()
		w.Advance(cycle - time.Millisecond)
		w.expectQuiet()
		Expect(w.writes.Load()).To(Equal(writes))

		w.elapse(time.Millisecond)
		Eventually(w.status).Should(beActiveAt(2))
		w.settle()
		Expect(w.writes.Load()).To(Equal(writes+4), "claim, commit, publish and status")
		Expect(w.calls()).To(Equal(2))
	})

	It("follows a new window with no call", func() {
		w.activate()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.RefreshWindow = "20m" })
		Eventually(w.timer).Should(Equal(39*time.Minute + 30*time.Second))
		Expect(w.calls()).To(Equal(1))
	})

	It("changes all tokens in one write, and keeps no spent one", func() {
		w.activate()
		watch := must(cluster.Watch(ctx, &corev1.SecretList{}, client.InNamespace(w.namespace), client.MatchingFields{"metadata.name": "app-token"}))
		defer watch.Stop()
		for revision := 1; revision <= 4; revision++ {
			latest := w.provider.Latest(w.first.Refresh)
			Eventually(w.status).Should(beActiveAt(revision))
			secret := (<-watch.ResultChan()).Object.(*corev1.Secret)
			Expect(secret.Annotations).To(HaveKeyWithValue(v1alpha1.RevisionAnnotation, strconv.Itoa(revision)))
			Expect(secret.Data).To(Equal(map[string][]byte{
				"access_token": []byte(latest.Access), "id_token": []byte(latest.ID), "token_type": []byte("Bearer"),
				"expires_at": []byte(w.Now().Add(time.Hour).Format(time.RFC3339)),
			}))
			w.refreshTo(revision + 1)
			Expect(w.document()).NotTo(ContainSubstring(latest.Refresh))
		}
	})

	DescribeTable("never loops on short lifetimes", func(lifetime, interval time.Duration) {
		w.provider.Configure(func(o *fake.Options) { o.Lifetime = lifetime })
		w.app.Spec.RefreshWindow = "60s"
		w.activate()
		w.Advance(interval - time.Millisecond)
		w.expectQuiet()
		w.elapse(time.Millisecond)
		Eventually(w.status).Should(beActiveAt(2))
		w.expectQuiet()
	},
		Entry("60 s", time.Minute, 30*time.Second),
		Entry("5 s", 5*time.Second, 2500*time.Millisecond),
		Entry("3 s", 3*time.Second, 2*time.Second),
		Entry("1 s", time.Second, 2*time.Second),
	)

	DescribeTable("keeps its schedule when the provider's clock is off", func(skew time.Duration) {
		w.provider.Always(func(x fake.Exchange) fake.Reply {
			reply := fake.Edit(func(fields map[string]any) {
				delete(fields, "expires_in")
				fields["expires_at"] = w.Now().Add(skew + time.Hour).Unix()
			})(x)
			reply.Header = http.Header{"Date": {w.Now().Add(skew).Format(http.TimeFormat)}}
			return reply
		})
		w.app.Spec.Provider.DefaultLifetime = "10m"
		w.activate()
		Eventually(w.timer).Should(Equal(cycle))
	}, Entry("an hour ahead", time.Hour), Entry("an hour behind", -time.Hour))

	It("keeps the refresh and ID tokens, and takes the default lifetime, when a reply has only an access token", func() {
		w.provider.Configure(func(o *fake.Options) { o.Rotation = fake.Never })
		w.app.Spec.Provider.DefaultLifetime = "20m"
		w.activate()
		idToken := w.tokenData()["id_token"]
		w.provider.Script(fake.Answer(http.StatusOK, `{"access_token":"bare"}`))
		w.elapse(cycle)
		Eventually(w.tokenData).Should(And(HaveKeyWithValue("access_token", "bare"), HaveKeyWithValue("id_token", idToken)))
		w.elapse(14*time.Minute + 30*time.Second)
		Eventually(w.status).Should(beActiveAt(3))
	})

	It("sends the newest token of a provider that rarely rotates, and ignores the same import again", func() {
		w.provider.Configure(func(o *fake.Options) { o.Rotation = fake.EveryTenth })
		w.activate()
		for revision := 2; revision <= 12; revision++ {
			w.refreshTo(revision)
		}
		w.remove(w.secret("app-seed"))
		w.seedWith(time.Hour)
		w.expectQuiet()
		Expect(w.status()).To(And(beActiveAt(12), HaveField("Conditions", HaveLen(1))))
		Expect(w.provider.Counts().Resent).To(BeZero())
	})

	It("neither calls nor writes at a restart", func() {
		w.activate()
		writes := w.writes.Load()
		w.restart()
		Eventually(w.timer).Should(Equal(cycle))
		w.expectQuiet()
		Expect(w.writes.Load()).To(Equal(writes))
		Expect(w.calls()).To(Equal(1))
	})

	It("makes one call for many triggers at once", func() {
		w.activate()
		held := w.provider.Hold()
		w.elapse(cycle)
		var triggers sync.WaitGroup
		for i := range 20 {
			triggers.Go(func() {
				defer GinkgoRecover()
				w.annotate(v1alpha1.RefreshRequestedAnnotation, strconv.Itoa(i))
			})
		}
		triggers.Wait()
		w.editSpec(func(spec *v1alpha1.AuthSessionSpec) { spec.RefreshWindow = "6m" })
		Eventually(w.status).Should(HaveField("ObservedGeneration", int64(2)))
		held.Release()
		Eventually(w.status).Should(And(beActiveAt(2), HaveField("LastHandledRefreshRequest", Not(BeEmpty()))))
		Expect(w.settledCalls()).To(Equal(2))
	})

	It("makes one call for each rotation with two managers, and the standby takes over", func() {
		w.stop()
		stopLeader := w.startOperator(true)
		w.activate()
		w.stop = w.startOperator(true)
		for revision := 2; revision <= 5; revision++ {
			if revision == 4 {
				stopLeader()
			}
			w.refreshTo(revision)
			Expect(w.calls()).To(Equal(revision))
		}
	})
})
