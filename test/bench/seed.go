package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/serializer/protobuf"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/uuid"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// Setting up 50,000 sessions through the API server takes a quarter of an hour. So the operator sets up one, and
// copies of what it stored go straight into etcd, each with its own name, tokens and times.

const templateName = "template-session"

var timestamp = regexp.MustCompile(`20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z`)

// template is an Active session with its import, state and token Secrets.
type template struct {
	session []byte
	secrets []*corev1.Secret

	uid      types.UID
	state    refresh.State
	imported string
	tokens   fake.Tokens
	dueAt    time.Time
}

// newTemplate has the operator set up a session, and then takes both off the cluster again.
func (b *bench) newTemplate(provider *fake.Provider) *template {
	// A lease left behind would hold up the next operator.
	o := b.startOperator("--leader-elect=false")
	t := &template{imported: provider.Login().Refresh}
	s := must(b.cluster.Apply(b.ctx, stack.NewSession(namespace, templateName, provider.OAuth2()), t.imported))
	b.awaitAll(1, isActive)
	b.sleep(time.Second)
	o.Kill()

	session, imported := s.Object(), stack.NewSecret(namespace, templateName+"-seed")
	check(b.cluster.Get(b.ctx, s.ObjectKey, session))
	check(b.cluster.Get(b.ctx, client.ObjectKeyFromObject(imported), imported))
	session.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(v1alpha1.Kind))
	session.ResourceVersion = ""
	t.session, t.secrets = must(json.Marshal(session)), []*corev1.Secret{imported, s.StateSecret(), s.TokenSecret()}
	t.uid, t.tokens, t.dueAt = session.UID, provider.Latest(t.imported), session.Status.NextRefreshTime.Time
	t.state = s.State()

	check(s.Patch(b.ctx, `{"metadata":{"finalizers":null}}`))
	check(b.cluster.Delete(b.ctx, session))
	for _, secret := range t.secrets {
		check(b.cluster.Delete(b.ctx, secret))
	}
	return t
}

// copy returns the records of a session that holds the tokens and is due at the time.
func (t *template) copy(name string, tokens fake.Tokens, dueAt time.Time) []stack.Record {
	imported := "spent-import-of-" + name
	state := t.state
	state.ID += token.Fingerprint("-" + name)
	state.Current.Refresh.Token = token.Value(tokens.Refresh)
	// Each pair is a text of the template, and what the copy has in its place.
	replacements := slices.Concat(
		[]string{templateName, name, string(t.uid), string(uuid.NewUUID())},
		[]string{t.tokens.Access, tokens.Access, t.tokens.Refresh, tokens.Refresh, t.tokens.ID, tokens.ID, t.imported, imported},
		[]string{fingerprint(t.imported), fingerprint(imported), fingerprint(t.tokens.Refresh), fingerprint(tokens.Refresh)},
		[]string{importDigest(t.imported), importDigest(imported)},
	)
	for _, secret := range t.secrets {
		replacements = append(replacements, string(secret.UID), string(uuid.NewUUID()))
	}
	// Older builds store no ID, and so no record of their state either.
	if none := (&refresh.Observed{}); t.state.SignedRecord() != "" {
		replacements = append(replacements, string(t.state.ID), string(state.ID),
			t.state.SignedRecord(), state.SignedRecord(), t.state.ObservedState(none), state.ObservedState(none))
	}
	rename := func(text string) string {
		for pair := range slices.Chunk(replacements, 2) {
			text = strings.ReplaceAll(text, pair[0], pair[1])
		}
		return text
	}
	adapt := func(text []byte) []byte {
		return timestamp.ReplaceAllFunc([]byte(rename(string(text))), func(found []byte) []byte {
			moved := dueAt.Add(must(time.Parse(time.RFC3339, string(found))).Truncate(time.Second).Sub(t.dueAt))
			// Only the state keeps fractions of a second.
			if !bytes.Contains(found, []byte(".")) {
				moved = moved.Truncate(time.Second)
			}
			return moved.UTC().AppendFormat(nil, time.RFC3339Nano)
		})
	}

	records := []stack.Record{{Key: etcdKey(v1alpha1.GroupVersion.Group+"/authsessions", name), Value: adapt(t.session)}}
	for _, original := range t.secrets {
		secret := &corev1.Secret{TypeMeta: metav1.TypeMeta{APIVersion: "v1", Kind: "Secret"}, Type: original.Type, Data: map[string][]byte{}}
		check(json.Unmarshal(adapt(must(json.Marshal(original.ObjectMeta))), &secret.ObjectMeta))
		secret.ResourceVersion = ""
		for key, value := range original.Data {
			secret.Data[key] = adapt(value)
		}
		var encoded bytes.Buffer
		check(protobuf.NewSerializer(nil, nil).Encode(secret, &encoded))
		records = append(records, stack.Record{Key: etcdKey("secrets", secret.Name), Value: encoded.Bytes()})
	}
	return records
}

func fingerprint(value string) string { return string(token.Value(value).Fingerprint()) }

// importDigest is what a state records of an import Secret that has only this refresh token.
func importDigest(refreshToken string) string {
	return string(token.FingerprintOf(v1alpha1.RefreshTokenKey, refreshToken))
}

func etcdKey(resource, name string) []byte {
	return []byte("/registry/" + resource + "/" + namespace + "/" + name)
}

// seedFleet stores Active sessions while no operator runs. The first is due after the delay, and each of the
// others one interval after the one before. The given number of them get a pod.
func (b *bench) seedFleet(count, pods int, delay, interval time.Duration) *fleet {
	const sessionsInTransaction = 32
	f := &fleet{bench: b, provider: b.newProvider(time.Hour), sessions: make([]stack.Session, count), logins: make([]string, count)}
	t := b.newTemplate(f.provider)
	// The operator starts with sessions in the order of their names, which must not be the order in which they fall due.
	for i, number := range rand.New(rand.NewPCG(1, 1)).Perm(count) {
		f.sessions[i] = stack.Session{Cluster: b.cluster, ObjectKey: client.ObjectKey{Namespace: namespace, Name: fmt.Sprint("session", number)}}
	}
	f.addPods(min(pods, count))

	f.firstDue, f.interval = time.Now().Add(delay), interval
	b.parallel((count+sessionsInTransaction-1)/sessionsInTransaction, func(batch int) error {
		var records []stack.Record
		for i := batch * sessionsInTransaction; i < min(count, (batch+1)*sessionsInTransaction); i++ {
			tokens := f.provider.Login()
			f.logins[i] = tokens.Refresh
			records = append(records, t.copy(f.sessions[i].Name, tokens, f.dueAt(i))...)
		}
		return b.cluster.PutInEtcd(b.ctx, records)
	})
	// A transaction's objects share one resource version, so a watch that starts at that version can miss some of
	// them for good. An ordinary write moves the latest version past the last transaction.
	check(b.cluster.Create(b.ctx, stack.NewSecret(namespace, "seeded")))
	// The API server takes in the copies for a while yet, which is no part of an operator's start. It does so in order.
	last := stack.NewSession(namespace, "seeded", f.provider.OAuth2())
	check(b.cluster.Create(b.ctx, last))
	for _, marker := range []client.Object{&v1alpha1.AuthSession{}, &corev1.Secret{}} {
		b.await("the API server's cache", time.Second, func() bool {
			return b.cluster.Get(b.ctx, client.ObjectKeyFromObject(last), marker, &client.GetOptions{Raw: &metav1.GetOptions{ResourceVersion: "0"}}) == nil
		})
	}
	check(b.cluster.Delete(b.ctx, last))
	return f
}

// addPods gives sessions a running pod each, which mounts the token Secret.
func (f *fleet) addPods(pods int) {
	f.parallel(pods, func(i int) error {
		name := f.sessions[i*len(f.sessions)/pods].Name
		pod := &corev1.Pod{
			ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name, Labels: map[string]string{"app": name}},
			Spec: corev1.PodSpec{
				NodeName:   "node",
				Containers: []corev1.Container{{Name: "app", Image: "app", VolumeMounts: []corev1.VolumeMount{{Name: "token", MountPath: "/token"}}}},
				Volumes:    []corev1.Volume{{Name: "token", VolumeSource: corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: name + "-token"}}}},
			},
		}
		if err := f.cluster.Create(f.ctx, pod); err != nil {
			return err
		}
		pod.Status.Phase = corev1.PodRunning
		return f.cluster.Status().Update(f.ctx, pod)
	})
}
