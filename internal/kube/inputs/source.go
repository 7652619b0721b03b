package inputs

import (
	"context"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// The kinds of object that an input can be.
const (
	KindSecret    = "Secret"
	KindConfigMap = "ConfigMap"
	// KindServiceAccount stands for a new token each time that it is read. Its data must never be kept.
	KindServiceAccount = "ServiceAccount"
)

// Reference names an input.
type Reference struct {
	Kind, Name string
	// Audience is set only for a ServiceAccount.
	Audience string
}

// Source returns the data of an input. An error that is a *refresh.Problem is one that the user must correct.
type Source func(ctx context.Context, reference Reference) (map[string][]byte, error)

// LiveSource reads inputs from the API server.
func LiveSource(live client.Client, namespace string) Source {
	return func(ctx context.Context, reference Reference) (map[string][]byte, error) {
		if reference.Kind == KindServiceAccount {
			return createToken(ctx, live, namespace, reference)
		}
		input, err := readInput(ctx, live, namespace, reference)
		return input.data, err
	}
}

// Reader reads inputs for the operator.
type Reader struct {
	// Versions caches the names and versions of Secrets and ConfigMaps, and never their data.
	Versions client.Reader
	// Live is not cached.
	Live client.Client
}

// Memo holds one session's inputs between reconciles, so that a reconcile reads only those that have changed.
type Memo struct {
	inputs   []input
	imported parsedImport
}

type input struct {
	Reference
	version string
	data    map[string][]byte
	// changedAt is when a Secret was last written, as far as its metadata says.
	changedAt time.Time
	// login is a token Secret's v1alpha1.LoginAnnotation.
	login string
}

// Source returns a Source for one reconcile. Afterwards the memo holds only what that reconcile has asked for.
func (c Reader) Source(namespace string, memo *Memo) Source {
	earlier := memo.inputs
	memo.inputs = nil
	return func(ctx context.Context, reference Reference) (map[string][]byte, error) {
		if reference.Kind == KindServiceAccount {
			// An exchange asks for this in its own goroutine, so the memo must be left alone.
			return createToken(ctx, c.Live, namespace, reference)
		}
		matches := func(known input) bool { return known.Reference == reference }
		if i := slices.IndexFunc(memo.inputs, matches); i >= 0 {
			return memo.inputs[i].data, nil
		}
		version := c.version(ctx, namespace, reference)
		if i := slices.IndexFunc(earlier, matches); i >= 0 && earlier[i].version == version {
			memo.inputs = append(memo.inputs, earlier[i])
			return earlier[i].data, nil
		}
		fresh, err := readInput(ctx, versionReader{c.Live, version}, namespace, reference)
		if err == nil {
			memo.inputs = append(memo.inputs, fresh)
		}
		return fresh.data, err
	}
}

// versionReader asks the API server's own cache first, and takes its answer if that has the version that is wanted.
// At a start the operator reads every session's inputs, and all those reads would otherwise reach etcd.
type versionReader struct {
	client.Reader
	version string
}

func (r versionReader) Get(ctx context.Context, key client.ObjectKey, object client.Object, _ ...client.GetOption) error {
	anyVersion := &client.GetOptions{Raw: &metav1.GetOptions{ResourceVersion: "0"}}
	if r.version != "" && r.Reader.Get(ctx, key, object, anyVersion) == nil && object.GetResourceVersion() == r.version {
		return nil
	}
	return r.Reader.Get(ctx, key, object)
}

// version returns an input's resourceVersion as the cache knows it, if it does.
func (c Reader) version(ctx context.Context, namespace string, reference Reference) string {
	metadata := Metadata(reference.Kind)
	_ = c.Versions.Get(ctx, client.ObjectKey{Namespace: namespace, Name: reference.Name}, metadata)
	return metadata.ResourceVersion
}

// Metadata returns an empty object for the metadata of a Secret or ConfigMap.
func Metadata(kind string) *metav1.PartialObjectMetadata {
	return &metav1.PartialObjectMetadata{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: kind}}
}

func readInput(ctx context.Context, live client.Reader, namespace string, reference Reference) (input, error) {
	key := client.ObjectKey{Namespace: namespace, Name: reference.Name}
	if reference.Kind == KindConfigMap {
		return readConfigMap(ctx, live, key)
	}
	var secret corev1.Secret
	switch err := live.Get(ctx, key, &secret); {
	case apierrors.IsNotFound(err):
		return input{}, refresh.Problemf(v1alpha1.ReasonSecretNotFound, "does not exist. Create it in the namespace %s.", namespace)
	case err != nil:
		return input{}, err
	case secret.Type == corev1.SecretTypeServiceAccountToken || v1alpha1.HoldsRefreshToken(secret.Type):
		return input{}, refresh.Problemf(v1alpha1.ReasonInvalidInput,
			"has the type %s, which is never read as an input. Name another Secret.", secret.Type)
	}
	return input{
		Reference: reference, version: secret.ResourceVersion, data: secret.Data, changedAt: lastWrite(&secret),
		login: secret.Annotations[v1alpha1.LoginAnnotation],
	}, nil
}

func lastWrite(object metav1.Object) time.Time {
	last := object.GetCreationTimestamp().Time
	for _, entry := range object.GetManagedFields() {
		if entry.Time != nil && entry.Time.After(last) {
			last = entry.Time.Time
		}
	}
	return last
}

func readConfigMap(ctx context.Context, live client.Reader, key client.ObjectKey) (input, error) {
	var configMap corev1.ConfigMap
	if err := live.Get(ctx, key, &configMap); apierrors.IsNotFound(err) {
		return input{}, refresh.Problemf(v1alpha1.ReasonConfigMapNotFound,
			"does not exist. Create it in the namespace %s, or set spec.provider.caBundleRef.kind: Secret if it is one.", key.Namespace)
	} else if err != nil {
		return input{}, err
	}
	data := configMap.BinaryData
	if data == nil {
		data = map[string][]byte{}
	}
	for name, value := range configMap.Data {
		data[name] = []byte(value)
	}
	return input{Reference: Reference{Kind: KindConfigMap, Name: key.Name}, version: configMap.ResourceVersion, data: data}, nil
}
