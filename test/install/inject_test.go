package install

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/cli-runtime/pkg/genericiooptions"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/pods"
	"github.com/authsession/authsession/internal/plugin"
	"github.com/authsession/authsession/test/stack"
)

const (
	injectionAPI = "--api-versions=admissionregistration.k8s.io/v1/MutatingAdmissionPolicy"
	sidecarImage = "registry.example.com/authsession:v1"
)

var labelledPods = stack.Path("test", "install", "testdata", "labelled_pods.yaml")

func (g tester) podsIn(all manifests) map[string]*corev1.Pod {
	byName := map[string]*corev1.Pod{}
	for _, object := range all {
		byName[object.GetName()] = &corev1.Pod{}
		g.convert(object, byName[object.GetName()])
	}
	return byName
}

// admitted returns the pod as the API server would store it.
func (s site) admitted(namespace string, pod *corev1.Pod) *corev1.Pod {
	s.t.Helper()
	pod = pod.DeepCopy()
	pod.Namespace = namespace
	s.Expect(s.Create(s.t.Context(), pod, client.DryRunAll)).To(Succeed())
	return pod
}

func (s site) awaitInjection(namespace string, pod *corev1.Pod, image string) {
	s.t.Helper()
	s.Eventually(func() []corev1.Container { return s.admitted(namespace, pod).Spec.InitContainers }).
		Should(ConsistOf(And(HaveField("Name", v1alpha1.SidecarName), HaveField("Image", image))))
}

func TestTheLabelAddsTheSidecar(t *testing.T) {
	t.Parallel()
	s := emptySite(t)
	shop, written := s.namespace(), s.podsIn(s.parse(string(s.read(labelledPods))))

	t.Log("The plugin's pods are admitted before there is a policy.")
	streams, _, output, _ := genericiooptions.NewTestIOStreams()
	command := []string{"kubectl-authsession", "--kubeconfig", s.Kubeconfig, "inject", "-f", labelledPods, "--image", sidecarImage}
	s.Expect(plugin.Run(t.Context(), command, streams)).To(BeZero())
	printed, fromPlugin := s.podsIn(s.parse(output.String())), map[string]corev1.PodSpec{}
	for name, pod := range printed {
		fromPlugin[name] = s.admitted(shop, pod).Spec
	}
	early := written["https"].DeepCopy()
	early.Namespace, early.Name = shop, "early"
	s.Expect(s.Create(t.Context(), early)).To(Succeed())

	t.Log("An overlay moves and renames the install, and sets its image.")
	overlay := t.TempDir()
	s.Expect(os.CopyFS(filepath.Join(overlay, "config"), os.DirFS(stack.Path("config")))).To(Succeed())
	s.Expect(os.WriteFile(filepath.Join(overlay, "kustomization.yaml"), []byte(`{namespace: platform, namePrefix: prod-, resources: [config/inject],
		images: [{name: authsession, newName: registry.example.com/authsession, newTag: v1}]}`), 0o600)).To(Succeed())
	s.kubectl("apply", "-k", overlay)
	s.awaitInjection(shop, written["https"], sidecarImage)
	s.Expect(argsOf(s.deployment("platform"))).To(ContainElement("--report-url=http://prod-authsession-reports.platform.svc:8082"))
	s.kubectl("get", "service/prod-authsession-reports", "-n", "platform")

	for name, pod := range written {
		s.Expect(s.admitted(shop, pod).Spec).To(BeComparableTo(fromPlugin[name]), name)
		s.Expect(s.admitted(shop, printed[name]).Spec).To(BeComparableTo(fromPlugin[name]), "%s got a second sidecar", name)
	}
	s.expectSidecarsIn(fromPlugin)

	t.Run("the sidecar meets restricted", func(t *testing.T) {
		s := s.in(t)
		strict, pod := s.namespace(), written["restricted"].DeepCopy()
		s.kubectl("label", "namespace", strict, "pod-security.kubernetes.io/enforce=restricted")
		pod.Annotations = map[string]string{v1alpha1.HTTPSProxyAnnotation: "true"}
		s.Expect(s.admitted(strict, pod).Spec.InitContainers).To(HaveLen(1))
	})
	t.Run("other pods are left alone", func(t *testing.T) {
		s := s.in(t)
		for name, change := range map[string]func(*corev1.Pod){
			"no label":    func(pod *corev1.Pod) { pod.Labels = nil },
			"empty":       func(pod *corev1.Pod) { pod.Labels[v1alpha1.InjectLabel] = "" },
			"false":       func(pod *corev1.Pod) { pod.Labels[v1alpha1.InjectLabel] = "false" },
			"hostNetwork": func(pod *corev1.Pod) { pod.Spec.HostNetwork = true },
		} {
			pod := written["https"].DeepCopy()
			change(pod)
			s.Expect(s.admitted(shop, pod).Spec.Volumes).To(BeEmpty(), name)
		}
	})
	t.Run("the operator may nudge a pod with the sidecar, and one from before the policy", func(t *testing.T) {
		s := s.in(t)
		injected := written["https"].DeepCopy()
		injected.Namespace = shop
		s.Expect(s.Create(t.Context(), injected)).To(Succeed())
		s.expectConfined("platform", shop)
		for _, pod := range []*corev1.Pod{injected, early} {
			s.Expect(s.patcher("platform", pod)(annotation(pods.Annotation, "a.1"))).To(Succeed())
		}
	})
	t.Run("a release injects its own image in the namespaces that it watches", func(t *testing.T) {
		s := s.in(t)
		s.kubectl("delete", "mutatingadmissionpolicies", "--all")
		s.helm("install", "team", chart, "--namespace", "team", "--create-namespace", "--set", "sharedResources=false,watchNamespaces={"+shop+"}")
		s.awaitInjection(shop, written["restricted"], "authsession:dev")
		s.Expect(s.admitted(s.namespace(), written["restricted"]).Spec.InitContainers).To(BeEmpty())
	})
}

// expectSidecarsIn checks what the policy and the plugin could both get wrong.
func (g tester) expectSidecarsIn(specs map[string]corev1.PodSpec) {
	g.t.Helper()
	for name, spec := range specs {
		for _, container := range append(spec.Containers, spec.InitContainers[1:]...) {
			for _, mount := range container.VolumeMounts {
				if strings.HasPrefix(mount.Name, "authsession-") {
					g.Expect(mount).To(And(HaveField("Name", "authsession-ca"), HaveField("ReadOnly", true)), name)
				}
			}
		}
	}
	more := specs["more"].InitContainers[0]
	g.Expect(more.Args).To(HaveExactElements(HaveSuffix("/billing-token"), HaveSuffix("/tracker.token"), HaveSuffix("/git-token")))
	g.Expect(more.Env).To(BeEmpty(), "the sidecar trusts a file that the application can write")
	g.Expect(more.SecurityContext.RunAsUser).To(HaveValue(BeEquivalentTo(65532)))

	behind := specs["behind-a-proxy"]
	g.Expect(behind.InitContainers[0].SecurityContext.RunAsUser).To(BeNil())
	g.Expect(behind.InitContainers[0].Env).To(HaveExactElements(
		corev1.EnvVar{Name: "HTTPS_PROXY", Value: "http://egress.example.com:3128"}, HaveField("Name", "no_proxy"),
		corev1.EnvVar{Name: "SSL_CERT_FILE", Value: "/etc/company/ca.crt"},
	))
	g.Expect(behind.InitContainers[0].VolumeMounts).To(And(ContainElement(HaveField("Name", "company")), Not(ContainElement(HaveField("Name", "settings")))))
	for _, container := range append(behind.Containers, behind.InitContainers[1]) {
		g.Expect(container.Env).To(ContainElement(corev1.EnvVar{Name: "HTTPS_PROXY", Value: "http://127.0.0.1:8099"}))
		g.Expect(container.Env).NotTo(ContainElement(HaveField("Value", ContainSubstring("egress.example.com"))))
		g.Expect(container.Env).To(ContainElement(corev1.EnvVar{Name: "no_proxy", Value: "localhost,127.0.0.1,::1"}))
	}
	g.Expect(specs["with-credentials"].InitContainers[0].Env).To(HaveExactElements(
		HaveField("Name", "EGRESS_PASSWORD"), HaveField("Name", "HTTPS_PROXY"), corev1.EnvVar{Name: "SSL_CERT_FILE"},
	))
	g.Expect(specs["https"].Containers[0].Env).NotTo(ContainElement(HaveField("Name", "HTTP_PROXY")))
}

func TestTheChartHasThePolicyOnlyWhereItCanRun(t *testing.T) {
	t.Parallel()
	g := newTester(t)
	hasPolicy := ContainElement(HaveField("GetKind()", "MutatingAdmissionPolicy"))
	g.Expect(g.template()).NotTo(hasPolicy)
	g.Expect(g.template(injectionAPI, "--set", "inject=false")).NotTo(hasPolicy)
	g.Expect(g.template(injectionAPI, "--set", "inject=null")).To(hasPolicy, "with the values of an older chart")
}
