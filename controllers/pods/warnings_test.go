package pods_test

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/inprocess"
)

const (
	inVariable = `containers: [{name: web, image: app, env: [{name: KEY, valueFrom: {secretKeyRef: {name: app-token, key: access_token}}}]}]`
	withVolume = "volumes: [{name: auth, secret: {secretName: app-token}}]\n"
	plainApp   = "containers: [{name: web, image: app}]\n"
)

var _ = Describe("A pod that can never get the next token", func() {
	var f *fixture
	BeforeEach(func() { f = newFixture() })
	createPod := func(name, spec string) *corev1.Pod {
		GinkgoHelper()
		pod := f.draftPod(name)
		pod.Spec = corev1.PodSpec{}
		Expect(yaml.UnmarshalStrict([]byte(spec), &pod.Spec)).To(Succeed())
		return create(pod)
	}
	// warnings lists each as the kind and name of its object, and the name of the pod.
	warnings := func() (found []string) {
		for _, event := range f.events(v1alpha1.EventPodKeepsOldToken) {
			Expect(event.Type).To(Equal(corev1.EventTypeWarning))
			Expect(event.Series).To(BeNil())
			Expect(event.Note).To(ContainSubstring("The pod " + event.Related.Name + " "))
			found = append(found, event.Regarding.Kind+"/"+event.Regarding.Name+" "+event.Related.Name)
		}
		return found
	}

	It("is named on the session once, through refreshes and a restart", func() {
		createPod("before-the-login", inVariable)
		f.start()
		session := f.logIn("app")
		createPod("subpath", withVolume+"containers: [{name: web, image: app, volumeMounts: [{name: auth, mountPath: /t, subPath: access_token}]}]")
		createPod("sidecar", plainApp+"initContainers: [{name: side, image: app, restartPolicy: Always, envFrom: [{secretRef: {name: app-token}}]}]")
		createPod("init", plainApp+"initContainers: [{name: clone, image: app, envFrom: [{secretRef: {name: app-token}}]}]")
		createPod("volume", withVolume+"containers: [{name: web, image: app, volumeMounts: [{name: auth, mountPath: /auth}]}]")
		createPod("other-secret", strings.ReplaceAll(inVariable, "app-token", "app-seed"))
		expected := ConsistOf("AuthSession/app before-the-login", "AuthSession/app subpath", "AuthSession/app sidecar")
		f.settle()
		Expect(warnings()).To(expected)
		Expect(f.events(v1alpha1.EventPodKeepsOldToken)).To(And(
			HaveEach(HaveField("Regarding.UID", session.TokenSecret().OwnerReferences[0].UID)),
			ContainElement(HaveField("Note", ContainSubstring("its container web reads the Secret app-token through variable KEY")))))

		f.refresh(session)
		f.settle()
		f.start()
		f.refresh(session)
		f.settle()
		Expect(warnings()).To(expected)
		Expect(f.patched()).To(HaveEach(BeElementOf("subpath", "volume")))
		Expect(f.log.String()).NotTo(ContainSubstring("Could not report"))
	})

	It("is named on the SharedToken whose Secret it uses", func() {
		f.start()
		session := f.logIn("app")
		Expect(session.ShareWith(ctx, f.namespace)).To(Succeed())
		must(cluster.Receive(ctx, session, f.namespace, "copy"))
		createPod("receiver", strings.ReplaceAll(inVariable, "app-token", "copy-token"))
		Eventually(warnings).Should(ConsistOf("SharedToken/copy receiver"))
	})

	It("is named later if the event fails, and costs no request after that", func() {
		var tries atomic.Int32
		f.config = inprocess.Intercepted(f.config, func(r *http.Request, next http.RoundTripper) (*http.Response, error) {
			if isWarning(r) && tries.Add(1) == 1 {
				return answer(http.StatusInternalServerError)(r)
			}
			return next.RoundTrip(r)
		})
		f.start()
		session := f.logIn("app")
		createPod("variable", inVariable)
		f.settle()
		Expect(warnings()).To(BeEmpty())
		f.pass(time.Minute)
		Expect(warnings()).To(ConsistOf("AuthSession/app variable"))
		f.refresh(session)
		f.settle()
		Expect(tries.Load()).To(BeEquivalentTo(2))
	})
})

func isWarning(r *http.Request) bool {
	if r.Method != http.MethodPost || !strings.HasSuffix(r.URL.Path, "/events") {
		return false
	}
	body, err := r.GetBody()
	if err != nil {
		return false
	}
	content, _ := io.ReadAll(body)
	return strings.Contains(string(content), v1alpha1.EventPodKeepsOldToken)
}
