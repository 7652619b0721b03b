package pods

import (
	"context"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
)

// sidecarRequest describes a pod that has the label authsession.io/inject.
type sidecarRequest struct {
	// whyMissing says why the pod has no sidecar, and what to do. It is empty if the pod has one.
	whyMissing string
	// secrets are those that were added to the pod for its sidecar.
	secrets []string
}

// sidecarRequestOf returns nil if the pod does not ask for a sidecar.
func sidecarRequestOf(pod *corev1.Pod) *sidecarRequest {
	if v1alpha1.InjectedSecret(pod.Labels) == "" {
		return nil
	}
	request := &sidecarRequest{}
	switch {
	case v1alpha1.HasSidecar(&pod.Spec):
	case pod.Spec.HostNetwork:
		request.whyMissing = "With hostNetwork, every process of the node could use its token. Remove that, or mount the Secret."
	default:
		request.whyMissing = "The cluster adds it only as a pod is created, and only from Kubernetes 1.36, with the chart's value inject " +
			"or the overlay config/inject. Create the pod again with those, or pass its manifest through `kubectl authsession inject`."
	}
	for _, volume := range pod.Spec.Volumes {
		if volume.Secret != nil && strings.HasPrefix(volume.Name, v1alpha1.SidecarVolumePrefix) {
			request.secrets = append(request.secrets, volume.Secret.SecretName)
		}
	}
	return request
}

// warnOfSidecar tells a labelled pod, in an event, why its calls to the sidecar will fail. Each leader does so once.
func (r *reconciler) warnOfSidecar(ctx context.Context, pod *cachedPod) time.Duration {
	if pod.sidecar == nil {
		return 0
	}
	warnOnce := func(secret, reason, format string, args ...any) {
		if m := r.memoryOf(pod); !slices.Contains(m.warnedOfSidecar, secret) && r.awaitRateLimit(ctx) == nil {
			m.warnedOfSidecar = append(m.warnedOfSidecar, secret)
			// Without a related object, the recorder would merge the events for two Secrets into one.
			var related runtime.Object
			if secret != "" {
				related = &corev1.ObjectReference{APIVersion: "v1", Kind: "Secret", Namespace: pod.Namespace, Name: secret}
			}
			r.recorder.Eventf(pod.reference(), related, corev1.EventTypeWarning, reason, "Inject", format, args...)
		}
	}
	if pod.sidecar.whyMissing != "" {
		warnOnce("", v1alpha1.EventSidecarMissing, "This pod has the label %s, but no proxy. %s", v1alpha1.InjectLabel, pod.sidecar.whyMissing)
	}
	for _, name := range pod.sidecar.secrets {
		// The kubelet has its own event for a Secret that is missing.
		secret := &corev1.Secret{}
		err := r.secrets.Get(ctx, client.ObjectKey{Namespace: pod.Namespace, Name: name}, secret, client.UnsafeDisableDeepCopy)
		if _, hasSettings := secret.Data[v1alpha1.ProxyKey]; err == nil && !hasSettings && len(secret.Data[v1alpha1.AccessTokenKey]) > 0 {
			warnOnce(name, v1alpha1.EventProxyNotConfigured, "The Secret %s does not say where its token may go, so the proxy refuses calls. "+
				"Set spec.proxy.upstream in its AuthSession, or spec.proxy to {} for an MCP server. "+
				"The pod needs a restart only if the proxy is its HTTPS_PROXY.", name)
		}
	}
	return 0
}
