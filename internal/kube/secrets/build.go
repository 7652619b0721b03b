package secrets

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apivalidation "k8s.io/apimachinery/pkg/api/validation"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets/render"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

const (
	// These list the labels and annotations that came from the template. When one is taken out of the template, the operator
	// can then remove it, and leave those of other controllers alone.
	templateLabelsAnnotation      = "authsession.io/template-labels"
	templateAnnotationsAnnotation = "authsession.io/template-annotations"
	// recordAnnotation shows a state Secret that is put back to be older than this token.
	recordAnnotation = "authsession.io/state"
	// spentImportAnnotation identifies the import that has been used. If the state is deleted, the session would otherwise
	// start again from that import, and send a refresh token that is spent.
	spentImportAnnotation = "authsession.io/spent-import"

	// The API server refuses a Secret that is too large. Without these limits, a template could keep new tokens from being written.
	maxTemplateData     = 512 << 10
	maxTemplateMetadata = 64 << 10
)

// tokenSecret is all that a token Secret is made from.
type tokenSecret struct {
	key      client.ObjectKey
	owner    metav1.OwnerReference
	template *v1alpha1.SecretTemplate
	values   render.Values
	revision int64
	// login is refresh.State.LoginID.
	login token.Fingerprint
	// proxy is the value of the key proxy.json, which is left out if that is nil.
	proxy []byte
	// labels and annotations are the operator's own. An empty annotation is removed.
	labels, annotations map[string]string
	// signedRecord is written only along with a new revision, so that it never takes a write of its own.
	signedRecord string
}

func sessionSecret(session *v1alpha1.AuthSession, state *refresh.State) tokenSecret {
	return tokenSecret{
		key:          client.ObjectKey{Namespace: session.Namespace, Name: string(session.Spec.SecretName)},
		owner:        metav1.OwnerReference{Kind: v1alpha1.Kind, Name: session.Name, UID: session.UID},
		template:     session.Spec.SecretTemplate,
		values:       valuesOf(state.Published(), session.Spec.Provider.ExtraFields),
		revision:     state.Revision,
		signedRecord: state.SignedRecord(),
		labels:       map[string]string{v1alpha1.SessionLabel: session.Name},
		annotations:  map[string]string{spentImportAnnotation: string(state.SpentImport())},
		proxy:        proxySettings(&session.Spec, &state.Current),
		login:        state.LoginID(),
	}
}

// build returns the Secret, keeping what others have put in its metadata. A part of the template that fails is left
// empty, and reported.
func (t *tokenSecret) build(current *corev1.Secret) (*corev1.Secret, *refresh.Problem) {
	template, values := cmp.Or(t.template, &v1alpha1.SecretTemplate{}), t.values
	secret := &corev1.Secret{Type: cmp.Or(template.Type, corev1.SecretTypeOpaque)}
	hadIDToken := false
	if current != nil {
		secret.ObjectMeta = *current.ObjectMeta.DeepCopy()
		_, hadIDToken = current.Data[v1alpha1.IDTokenKey]
	}
	secret.Namespace, secret.Name = t.key.Namespace, t.key.Name

	secret.Data = map[string][]byte{
		v1alpha1.AccessTokenKey: []byte(values.AccessToken),
		v1alpha1.TokenTypeKey:   []byte(values.TokenType),
		v1alpha1.ExpiresAtKey:   []byte(values.ExpiresAt),
	}
	// When the session ends, the key stays with an empty value. A pod that names a key fails to mount once the key is gone.
	keepsEmptyIDToken := hadIDToken && values.AccessToken == ""
	if values.IDToken != "" || keepsEmptyIDToken {
		secret.Data[v1alpha1.IDTokenKey] = []byte(values.IDToken)
	}
	for key, value := range values.Extra {
		secret.Data[key] = []byte(value)
	}
	err := cmp.Or(renderData(secret, template, values), applyMetadata(&secret.ObjectMeta, template))
	if t.proxy != nil {
		secret.Data[v1alpha1.ProxyKey] = t.proxy
	}
	t.setOwnMetadata(&secret.ObjectMeta, current != nil && string(current.Data[v1alpha1.AccessTokenKey]) == values.AccessToken)
	// Someone else's annotations leave no room for ours. The API server would refuse every write, even the one after a logout.
	if current != nil && len(current.Annotations) > 0 && apivalidation.ValidateAnnotationsSize(secret.Annotations) != nil {
		current = current.DeepCopy()
		current.Annotations = nil
		return t.build(current)
	}
	if err != nil {
		return secret, refresh.Problemf(v1alpha1.ReasonInvalidTemplate,
			"spec.secretTemplate.%s. Until that is corrected, that part is left empty, and the rest of the Secret is kept fresh.", err)
	}
	return secret, nil
}

// CheckTemplate renders spec.secretTemplate with made-up tokens.
func CheckTemplate(session *v1alpha1.AuthSession) error {
	sample := refresh.State{Current: refresh.Tokens{Access: "ACCESS", ID: "ID"}.Family()}
	if problem := (Token{}).Prepare(session, &sample).Problem; problem != nil {
		return problem
	}
	return nil
}

// valuesOf returns what is published of a token family. Every extra field has an entry, even with no value, because a pod that
// names a missing key fails to mount.
func valuesOf(family *refresh.TokenFamily, extraFields map[string]v1alpha1.FieldPath) render.Values {
	var values render.Values
	var extra map[string]token.Value
	if access := family.Access; access.Token != "" {
		extra = family.Extra
		values = render.Values{
			AccessToken: string(access.Token),
			IDToken:     string(access.IDToken),
			TokenType:   cmp.Or(access.Type, "Bearer"),
			ExpiresAt:   render.Time(access.ExpiresAt.UTC().Format(time.RFC3339)),
		}
	}
	values.Extra = map[string]string{}
	for key := range extraFields {
		if len(validation.IsConfigMapKey(key)) == 0 {
			values.Extra[key] = string(extra[key])
		}
	}
	return values
}

func renderData(secret *corev1.Secret, template *v1alpha1.SecretTemplate, values render.Values) (firstErr error) {
	room := maxTemplateData
	for _, key := range slices.Sorted(maps.Keys(template.Data)) {
		if len(validation.IsConfigMapKey(key)) > 0 {
			firstErr = cmp.Or(firstErr, fmt.Errorf("data has the key %.64q; a key is letters, digits, '-', '_' and '.'", key))
			continue
		}
		var (
			output []byte
			err    error
		)
		if values.AccessToken == "" {
			_, err = render.Check(key, string(template.Data[key]), values)
		} else {
			output, err = render.Render(key, string(template.Data[key]), values)
		}
		if len(output) > room {
			output, err = nil, fmt.Errorf("the keys together make more than %d KiB", maxTemplateData>>10)
		}
		room -= len(output)
		// The API server refuses the whole Secret unless this key has a JSON object, even while there is no token.
		if key == corev1.DockerConfigJsonKey && json.Unmarshal(output, &map[string]any{}) != nil {
			if err == nil && values.AccessToken != "" {
				err = errors.New("it does not make a JSON object")
			}
			output = []byte(`{"auths":{}}`)
		}
		if err != nil {
			firstErr = cmp.Or(firstErr, fmt.Errorf("data[%s]: %.300s", key, err.Error()))
		}
		secret.Data[key] = output
	}
	return firstErr
}

func applyMetadata(meta *metav1.ObjectMeta, template *v1alpha1.SecretTemplate) (firstErr error) {
	if meta.Labels == nil {
		meta.Labels = map[string]string{}
	}
	if meta.Annotations == nil {
		meta.Annotations = map[string]string{}
	}
	room := maxTemplateMetadata
	apply := func(field string, target map[string]string, wanted map[string]v1alpha1.Text, listedIn string, checkValue func(string) []string) {
		for key := range strings.SplitSeq(meta.Annotations[listedIn], ",") {
			delete(target, key)
		}
		var applied []string
		for _, key := range slices.Sorted(maps.Keys(wanted)) {
			value := string(wanted[key])
			problems := append(validation.IsQualifiedName(key), checkValue(value)...)
			if strings.HasPrefix(key, v1alpha1.GroupVersion.Group+"/") {
				problems = append(problems, "that prefix is the operator's own")
			}
			if room -= len(key) + len(value); room < 0 {
				problems = append(problems, fmt.Sprintf("labels and annotations come to more than %d KiB", maxTemplateMetadata>>10))
			}
			if len(problems) > 0 {
				firstErr = cmp.Or(firstErr, fmt.Errorf("%s[%.64q]: %s", field, key, problems[0]))
				continue
			}
			target[key], applied = value, append(applied, key)
		}
		setOrDelete(meta.Annotations, listedIn, strings.Join(applied, ","))
	}
	apply("labels", meta.Labels, template.Labels, templateLabelsAnnotation, validation.IsValidLabelValue)
	apply("annotations", meta.Annotations, template.Annotations, templateAnnotationsAnnotation, func(string) []string { return nil })
	return firstErr
}

// setOwnMetadata writes the operator's labels, annotations and owner reference. A new revision also clears a workload's report
// about the one before.
func (t *tokenSecret) setOwnMetadata(meta *metav1.ObjectMeta, isSameToken bool) {
	revision := formatRevision(t.revision)
	isSameRevision := meta.Annotations[v1alpha1.RevisionAnnotation] == revision
	// The login only accompanies a new token, so a Secret from a release that lacked it is not rewritten at an upgrade. A restored
	// state may have the published revision, but a token from another login.
	if !isSameRevision || !isSameToken {
		setOrDelete(meta.Annotations, v1alpha1.LoginAnnotation, string(t.login))
	}
	if !isSameRevision {
		delete(meta.Annotations, v1alpha1.RejectedRevisionAnnotation)
		setOrDelete(meta.Annotations, recordAnnotation, cmp.Or(t.signedRecord, meta.Annotations[recordAnnotation]))
	}
	maps.Copy(meta.Labels, t.labels)
	meta.Annotations[v1alpha1.RevisionAnnotation] = revision
	for name, value := range t.annotations {
		setOrDelete(meta.Annotations, name, value)
	}

	owner := t.owner
	owner.APIVersion, owner.Controller = v1alpha1.GroupVersion.String(), new(true)
	isOurs := func(reference metav1.OwnerReference) bool {
		return reference.Kind == owner.Kind && reference.Name == owner.Name
	}
	// An object can have only one controller.
	meta.OwnerReferences = slices.DeleteFunc(meta.OwnerReferences, func(reference metav1.OwnerReference) bool {
		return !isOurs(reference) && ptr.Deref(reference.Controller, false)
	})
	if i := slices.IndexFunc(meta.OwnerReferences, isOurs); i >= 0 {
		meta.OwnerReferences[i] = owner
	} else {
		meta.OwnerReferences = append(meta.OwnerReferences, owner)
	}
}

func setOrDelete(entries map[string]string, key, value string) {
	if value == "" {
		delete(entries, key)
	} else {
		entries[key] = value
	}
}

func sameData(a, b map[string][]byte) bool { return maps.EqualFunc(a, b, bytes.Equal) }
