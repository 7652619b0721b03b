package authsession_test

import (
	"math"
	"net/http"
	"strconv"
	"time"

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

var _ = Describe("The token Secret", func() {
	withOperator()

	It("is never taken from someone else, and is made once they are gone", func() {
		w.put("app-token", "theirs", "kept")
		theirs := w.token()
		w.seed(w.first)
		w.create()
		Eventually(w.status).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonSecretConflict, "app-token is someone else's"))
		Expect(w.token()).To(Equal(theirs))
		Expect(w.calls()).To(BeZero())
		w.remove(theirs)
		Eventually(w.status).Should(beActiveAt(1))
	})

	It("stays with the first of two sessions that name it, until that is deleted", func() {
		w.activate()
		rival := stack.NewSession(w.namespace, "a-rival", w.provider.OAuth2())
		rival.Spec.SecretName = "app-token"
		w.put("a-rival-seed", "refresh_token", w.provider.Login().Refresh)
		Expect(cluster.Create(ctx, rival)).To(Succeed())
		Eventually(w.statusOf).WithArguments(rival.Name).Should(beIn(v1alpha1.PhasePending, v1alpha1.ReasonSecretConflict, "the AuthSession app"))
		ours := w.accessToken()
		w.remove(w.token())
		Eventually(w.accessToken).Should(Equal(ours))

		w.remove(w.app)
		w.remove(w.token())
		Eventually(w.statusOf).WithArguments(rival.Name).Should(beActiveAt(1))
	})

	DescribeTable("is put back with no call", func(damage func(*corev1.Secret)) {
		w.activate()
		before := w.token()
		edit("app-token", damage)
		Eventually(w.token).Should(And(Not(BeNil()), HaveField("Data", before.Data), HaveField("Labels", before.Labels),
			HaveField("OwnerReferences", before.OwnerReferences), HaveField("Immutable", BeNil())))
		Eventually(w.status).Should(beActive())
		Expect(w.calls()).To(Equal(1))
		w.elapse(cycle)
		Eventually(w.accessToken).Should(And(Not(BeEquivalentTo(before.Data["access_token"])), Satisfy(w.provider.Valid)))
	},
		Entry("when edited", func(s *corev1.Secret) { s.Data = map[string][]byte{"access_token": []byte("x"), "extra": nil} }),
		Entry("when stripped of its label", func(s *corev1.Secret) { s.Labels, s.Annotations = nil, nil }),
		Entry("when replaced whole", func(s *corev1.Secret) { *s = *stack.NewSecret(s.Namespace, s.Name, "access_token", "x") }),
		Entry("when disowned", func(s *corev1.Secret) { s.OwnerReferences = nil }),
		Entry("when made immutable", func(s *corev1.Secret) { s.Immutable = new(true) }),
		Entry("when its revision is raised", func(s *corev1.Secret) {
			s.Annotations[v1alpha1.RevisionAnnotation], s.Data["access_token"] = "999", nil
		}),
	)

	It("goes on counting revisions after a workload has set a huge one", func() {
		w.activate()
		for _, huge := range []int64{1 << 52, math.MaxInt64} {
			annotate(w.token(), v1alpha1.RevisionAnnotation, strconv.FormatInt(huge, 10))
			Eventually(w.token).Should(HaveField("Annotations", HaveKeyWithValue(v1alpha1.RevisionAnnotation, "1")))
		}
		w.refreshTo(2)
	})

	It("catches the status up with a state that an earlier release took to a huge revision", func() {
		w.activate()
		w.stop()
		state := w.state()
		state.Revision = 1<<52 + 1
		edit("app-authsession", func(s *corev1.Secret) { s.Data[secrets.StateKey] = must(refresh.Encode(*state)) })
		w.restart()
		Eventually(w.status).Should(And(beActive(), HaveField("Revision", state.Revision)))
	})

	It("gets none of the AuthSession's own labels and annotations", func() {
		w.app.Labels = map[string]string{"app.kubernetes.io/instance": "argo"}
		w.app.Annotations = map[string]string{"argocd.argoproj.io/tracking-id": "argo"}
		w.activate()
		for _, secret := range []*corev1.Secret{w.token(), w.stateSecret()} {
			Expect(secret.Labels).To(Equal(map[string]string{v1alpha1.SessionLabel: "app"}))
			Expect(secret.Annotations).NotTo(ContainElement("argo"))
		}
	})

	Context("with a template", func() {
		It("follows the template with no call, and keeps others' metadata", func() {
			w.app.Spec.SecretTemplate = &v1alpha1.SecretTemplate{
				Labels: map[string]v1alpha1.Text{"team": "shop"}, Annotations: map[string]v1alpha1.Text{"example.com/note": "old"},
				Data: map[string]v1alpha1.Template{"header": "Bearer {{ .AccessToken }}"},
			}
			w.activate()
			Expect(w.tokenData()).To(HaveKeyWithValue("header", "Bearer "+w.accessToken()))
			edit("app-token", func(s *corev1.Secret) { s.Labels["theirs"], s.Annotations["theirs"] = "kept", "kept" })
			w.editSpec(func(spec *v1alpha1.AuthSessionSpec) {
				spec.SecretTemplate = &v1alpha1.SecretTemplate{
					Labels: map[string]v1alpha1.Text{"tier": "api"}, Data: map[string]v1alpha1.Template{"until": "{{ .ExpiresAt }}"},
				}
			})
			Eventually(w.tokenData).Should(And(HaveKeyWithValue("until", w.tokenData()["expires_at"]), Not(HaveKey("header"))))
			Expect(w.token().Labels).To(Equal(map[string]string{v1alpha1.SessionLabel: "app", "tier": "api", "theirs": "kept"}))
			Expect(w.token().Annotations).To(And(HaveKey("theirs"), Not(HaveKey("example.com/note"))))
			Expect(w.status()).To(beActiveAt(1))
			Expect(w.calls()).To(Equal(1))
		})

		DescribeTable("reports a broken part, and keeps the rest fresh", func(template v1alpha1.SecretTemplate, phrase string) {
			w.app.Spec.SecretTemplate = &template
			w.activate()
			Expect(w.status()).To(haveCondition(v1alpha1.ConditionTemplateFailed, metav1.ConditionTrue, v1alpha1.ReasonInvalidTemplate, phrase))
			Eventually(w.events).Should(warning(v1alpha1.ReasonInvalidTemplate, phrase))
			w.refreshTo(2)
			Expect(w.provider.Valid(w.accessToken())).To(BeTrue())
		},
			Entry("the refresh token", v1alpha1.SecretTemplate{Data: map[string]v1alpha1.Template{"x": "{{ .RefreshToken }}"}}, "data[x]"),
			Entry("a key", v1alpha1.SecretTemplate{Data: map[string]v1alpha1.Template{"a/b": "x"}}, `"a/b"`),
			Entry("a label", v1alpha1.SecretTemplate{Labels: map[string]v1alpha1.Text{"a": "not valid"}}, `labels["a"]`),
			Entry("our own label", v1alpha1.SecretTemplate{Labels: map[string]v1alpha1.Text{v1alpha1.SessionLabel: "other"}}, "the operator's own"),
			Entry("a Docker config", v1alpha1.SecretTemplate{
				Type: corev1.SecretTypeDockerConfigJson, Data: map[string]v1alpha1.Template{".dockerconfigjson": "{{ .AccessToken }}"},
			}, "JSON object"),
		)

		It("keeps its keys, and a valid Docker config, when cleared", func() {
			w.app.Spec.SecretTemplate = &v1alpha1.SecretTemplate{Type: corev1.SecretTypeDockerConfigJson, Data: map[string]v1alpha1.Template{
				".dockerconfigjson": `{"auths":{"r":{"password":{{ toJson .AccessToken }}}}}`, "header": "Bearer {{ .AccessToken }}",
			}}
			w.activate()
			w.annotate(v1alpha1.LogoutRequestedAnnotation, "bye")
			Eventually(w.tokenData).Should(Equal(map[string]string{
				".dockerconfigjson": `{"auths":{}}`, "header": "", "access_token": "", "id_token": "", "token_type": "", "expires_at": "",
			}))
		})
	})

	Context("when workloads report its token", func() {
		reject := func(revision int) { annotate(w.token(), v1alpha1.RejectedRevisionAnnotation, strconv.Itoa(revision)) }

		It("refreshes for the current revision only, at most once in 10 s, and backs off after three", func() {
			w.activate()
			reject(7)
			w.expectQuiet()
			reject(1)
			Eventually(w.status).Should(beActiveAt(2))
			Expect(w.token().Annotations).NotTo(HaveKey(v1alpha1.RejectedRevisionAnnotation))
			reject(1)
			w.expectQuiet()

			reject(2)
			w.elapse(10 * time.Second)
			Eventually(w.status).Should(beActiveAt(3))
			reject(3)
			Eventually(w.events).Should(warning(v1alpha1.ReasonMisconfigurationSuspected, "3 fresh tokens"))
			w.elapse(time.Minute)
			Eventually(w.status).Should(beActiveAt(4))
			reject(4)
			w.elapse(2 * time.Minute)
			Eventually(w.status).Should(And(beActiveAt(5), HaveField("Conditions", HaveLen(1))))

			w.Advance(10 * time.Minute)
			reject(5)
			Eventually(w.status).Should(beActiveAt(6), "a token that has served for a while ends the run")
		})

		It("does not hold a token against the session that a refresh under way has killed", func() {
			w.provider.Configure(func(o *fake.Options) { o.Lifetime = time.Minute })
			w.activate()
			held := w.provider.Hold()
			w.elapse(30 * time.Second)
			Eventually(held.Served).Should(BeClosed())
			reject(1)
			w.settleBeside(1)
			Expect(w.state()).To(HaveField("Reports", BeZero()))
			held.Release()
			Eventually(w.status).Should(beActiveAt(2))
			w.expectQuiet()
		})

		It("does not skip a backoff", func() {
			w.activate()
			w.provider.Script(fake.Answer(http.StatusForbidden, nil))
			w.elapse(cycle)
			Eventually(w.timer).Should(Equal(time.Minute))
			reject(1)
			w.expectQuiet()
			Expect(w.calls()).To(Equal(2))
		})
	})
})
