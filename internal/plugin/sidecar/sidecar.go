// Package sidecar adds authsession-proxy to the pod templates of a manifest, for clusters that cannot run
// config/inject/inject_policy.yaml. The two must make the same change, which a test in test/install checks.
package sidecar

import (
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/authsession/authsession/api/v1alpha1"
)

const (
	program  = "/authsession-proxy"
	proxyURL = "http://127.0.0.1:8099"
	loopback = "localhost,127.0.0.1,::1"
	// imageUser is the user that the image names.
	imageUser = 65532

	tokensFolder = "/var/run/authsession/tokens/"
	caFolder     = "/var/run/authsession/ca"
	caKeyFolder  = "/var/run/authsession/ca-key"
	caVolume     = "authsession-ca"
	caKeyVolume  = "authsession-ca-key"
)

var (
	proxyVariables = []string{"HTTPS_PROXY", "https_proxy", "HTTP_PROXY", "http_proxy", "NO_PROXY", "no_proxy"}
	// caVariables name a file of CAs to OpenSSL and Go, curl, git, Python's requests and Node.
	caVariables = []string{"SSL_CERT_FILE", "CURL_CA_BUNDLE", "GIT_SSL_CAINFO", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"}
)

// newSidecar returns the container, and the volumes that it adds to the pod.
func newSidecar(pod *corev1.PodSpec, image string, secrets []string, https bool) (*corev1.Container, []corev1.Volume) {
	sidecar := &corev1.Container{
		Name:            v1alpha1.SidecarName,
		Image:           image,
		ImagePullPolicy: corev1.PullIfNotPresent,
		RestartPolicy:   new(corev1.ContainerRestartPolicyAlways),
		Command:         []string{program},
		// The kubelet starts the next container once this hook returns. A startup probe would need a port, and take a second more.
		Lifecycle: &corev1.Lifecycle{
			PostStart: &corev1.LifecycleHandler{Exec: &corev1.ExecAction{Command: []string{program, "--wait-until-started"}}},
		},
		Resources: corev1.ResourceRequirements{
			Requests: corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("10m"), corev1.ResourceMemory: resource.MustParse("32Mi")},
			Limits:   corev1.ResourceList{corev1.ResourceMemory: resource.MustParse("128Mi")},
		},
		TerminationMessagePolicy: corev1.TerminationMessageFallbackToLogsOnError,
		SecurityContext:          restricted(pod.SecurityContext),
	}
	var volumes []corev1.Volume
	mount := func(mount corev1.VolumeMount, flag string, source corev1.VolumeSource) {
		volumes = append(volumes, corev1.Volume{Name: mount.Name, VolumeSource: source})
		sidecar.VolumeMounts = append(sidecar.VolumeMounts, mount)
		sidecar.Args = append(sidecar.Args, flag+"="+mount.MountPath)
	}
	for i, secret := range secrets {
		mount(corev1.VolumeMount{Name: fmt.Sprint(v1alpha1.SidecarVolumePrefix, i), MountPath: tokensFolder + secret, ReadOnly: true},
			"--token-dir", corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: secret}})
	}
	if https {
		inMemory := corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{Medium: corev1.StorageMediumMemory}}
		mount(corev1.VolumeMount{Name: caVolume, MountPath: caFolder}, "--ca-dir", inMemory)
		mount(corev1.VolumeMount{Name: caKeyVolume, MountPath: caKeyFolder}, "--ca-key-dir", inMemory)
	}
	inheritNetworkSettings(sidecar, &pod.Containers[0], pod.Volumes)
	return sidecar, volumes
}

// restricted meets the Pod Security level of that name. OpenShift assigns the user, and refuses a pod that brings its own. So
// the sidecar names one only if it would otherwise inherit root from the pod, and then not be started.
func restricted(pod *corev1.PodSecurityContext) *corev1.SecurityContext {
	security := &corev1.SecurityContext{
		RunAsNonRoot:             new(true),
		AllowPrivilegeEscalation: new(false),
		ReadOnlyRootFilesystem:   new(true),
		Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
		SeccompProfile:           &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
	}
	if pod != nil && pod.RunAsUser != nil && *pod.RunAsUser == 0 {
		security.RunAsUser = new(int64(imageUser))
	}
	return security
}

// inheritNetworkSettings gives the sidecar the application's way out of the cluster: its proxy variables, which may come from
// envFrom, and its file of CAs.
func inheritNetworkSettings(sidecar, app *corev1.Container, volumes []corev1.Volume) {
	sidecar.EnvFrom = app.EnvFrom
	for _, variable := range app.Env {
		// A value may name other variables, as in http://$(USER):$(PASSWORD)@egress.example.com.
		namesIt := func(other corev1.EnvVar) bool {
			return isProxyVariable(other) && strings.Contains(other.Value, "$("+variable.Name+")")
		}
		if isProxyVariable(variable) || slices.ContainsFunc(app.Env, namesIt) {
			sidecar.Env = append(sidecar.Env, variable)
		}
	}
	for _, variable := range app.Env {
		if mounts := unwritableMountsOf(variable.Value, app, volumes); slices.Contains(caVariables, variable.Name) && len(mounts) > 0 {
			sidecar.Env = append(sidecar.Env, corev1.EnvVar{Name: "SSL_CERT_FILE", Value: variable.Value})
			sidecar.VolumeMounts = append(sidecar.VolumeMounts, mounts...)
			return
		}
	}
	if len(app.EnvFrom) > 0 {
		// One from envFrom would name a file that the sidecar does not mount, and so keep it from starting.
		sidecar.Env = append(sidecar.Env, corev1.EnvVar{Name: "SSL_CERT_FILE"})
	}
}

// unwritableMountsOf returns the mounts that hold a file, if the application cannot write them. If it could write its file of CAs,
// it could have the sidecar trust a server of its own with the token.
func unwritableMountsOf(file string, app *corev1.Container, volumes []corev1.Volume) (mounts []corev1.VolumeMount) {
	for _, mount := range app.VolumeMounts {
		holdsFile := strings.HasPrefix(file+"/", strings.ReplaceAll(mount.MountPath+"/", "//", "/"))
		unwritable := slices.ContainsFunc(volumes, func(volume corev1.Volume) bool {
			fromAPI := volume.ConfigMap != nil || volume.Secret != nil || volume.Projected != nil
			return volume.Name == mount.Name && fromAPI
		})
		if holdsFile && unwritable {
			mounts = append(mounts, mount)
		}
	}
	return mounts
}

// httpsVariables make the sidecar a container's HTTPS proxy, and have the container trust its CA. app is the first container.
func httpsVariables(app *corev1.Container) []corev1.EnvVar {
	variables := []corev1.EnvVar{{Name: "HTTPS_PROXY", Value: proxyURL}, {Name: "https_proxy", Value: proxyURL}}
	for _, name := range caVariables {
		variables = append(variables, corev1.EnvVar{Name: name, Value: caFolder + "/bundle.crt"})
	}
	variables = append(variables, corev1.EnvVar{Name: "NODE_USE_ENV_PROXY", Value: "1"})
	if mayHaveProxy := len(app.EnvFrom) > 0 || slices.ContainsFunc(app.Env, isProxyVariable); !mayHaveProxy {
		return variables
	}
	// An earlier NO_PROXY may cover the upstream, whose calls would then pass the sidecar by. So the sidecar gets every call, and
	// applies the earlier settings itself.
	return append(variables,
		corev1.EnvVar{Name: "HTTP_PROXY", Value: proxyURL}, corev1.EnvVar{Name: "http_proxy", Value: proxyURL},
		corev1.EnvVar{Name: "NO_PROXY", Value: loopback}, corev1.EnvVar{Name: "no_proxy", Value: loopback},
	)
}

func isProxyVariable(variable corev1.EnvVar) bool {
	return slices.Contains(proxyVariables, variable.Name)
}
