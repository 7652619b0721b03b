package simulation

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// version is one value of the state Secret. A nil state is a deleted one.
type version struct {
	number    int
	state     *refresh.State
	createdAt time.Time
	// session is the UID of the AuthSession at that time, and seed its import.
	session types.UID
	seed    *refresh.Import
}

// published is the token Secret. It does not exist at revision zero.
type published struct {
	number   int
	owner    types.UID
	revision int64
	access   token.Value
	expiry   time.Time
	spent    token.Fingerprint
	record   string
	login    token.Fingerprint
}

// tenant is a namespace, with the objects of one session name. Nobody changes an object that has been stored.
type tenant struct {
	*scenario
	key            types.NamespacedName
	session        *v1alpha1.AuthSession
	history        []version
	secret         published
	seed, handover *refresh.Import
	// issuer is the provider that the namespace's manifests name.
	issuer v1alpha1.URL
	// shared is the copy of the token Secret in another namespace, once the session is shared.
	shared *published
	// sharedFrom is the number of the state's version that was shared last.
	sharedFrom int
	// keepsTokenSecret is set if the next deletion orphans the token Secret.
	keepsTokenSecret bool
	// clientSecret counts its versions, all of which the provider takes.
	clientSecret int

	record
}

func (t *tenant) exists() bool { return t.session != nil && t.session.DeletionTimestamp == nil }

func (t *tenant) other() *tenant { return t.tenants[1-slices.Index(t.tenants[:], t)] }

func (t *tenant) latest() version { return t.history[len(t.history)-1] }

// state is empty if there is none.
func (t *tenant) state() *refresh.State {
	if state := t.latest().state; state != nil {
		return state
	}
	return &refresh.State{}
}

func (t *tenant) write(state *refresh.State) {
	next := version{number: len(t.history), state: state, createdAt: t.latest().createdAt, seed: t.seed}
	if t.latest().state == nil {
		next.createdAt = t.now.Truncate(time.Second)
	}
	if t.session != nil {
		next.session = t.session.UID
	}
	t.history, t.writtenAt = append(t.history, next), t.next()
	for _, token := range t.tokensIn(state) {
		token.stored = true
	}
	t.notify()
}

func (t *tenant) change(edit func(*v1alpha1.AuthSession)) {
	before := t.session
	t.session = before.DeepCopy()
	if edit(t.session); !reflect.DeepEqual(&t.session.Spec, &before.Spec) {
		t.session.Generation++
	}
	t.notify()
}

func (t *tenant) annotate(name, value string) {
	t.change(func(session *v1alpha1.AuthSession) { session.Annotations[name] = value })
}

func (t *tenant) nameIssuer(issuer v1alpha1.URL) {
	if t.issuer = issuer; t.session != nil && issuerOf(t.session) != issuer {
		t.change(func(session *v1alpha1.AuthSession) { session.Spec.Provider.OIDC.Issuer = issuer })
	}
}

// create makes the AuthSession.
func (t *tenant) create(policy v1alpha1.DeletionPolicy) {
	session := &v1alpha1.AuthSession{}
	session.Namespace, session.Name, session.UID, session.Annotations = t.key.Namespace, t.key.Name, types.UID(fmt.Sprint("uid", t.next())), map[string]string{}
	session.Spec = v1alpha1.AuthSessionSpec{RefreshWindow: "3m", DeletionPolicy: policy, Login: &v1alpha1.Login{}}
	client := v1alpha1.OAuthClient{ClientID: rightClient, Scopes: []string{"read"}}
	if t.confidential {
		client.ClientSecretRef = &v1alpha1.SecretKeyRef{}
	}
	session.Spec.Provider.OIDC = &v1alpha1.OIDCProvider{Issuer: t.issuer, OAuthClient: client}
	session.Spec.ExpectedAccount = rightAccount
	if t.hold {
		session.Spec.Provider.OnUnknownOutcome = v1alpha1.Hold
	}
	if t.canLogIn && t.hasKey {
		session.Spec.Login.ClientCredentials = &v1alpha1.ClientCredentials{}
	} else if t.canLogIn {
		session.Spec.Login.Password = &v1alpha1.LoginSecret{}
	}
	t.session, t.statusSaw, t.passedAt = session, -1, 0
	t.note("%s has the AuthSession %s, under %s", t.key.Namespace, session.UID, policy)
}

// remove takes the AuthSession away, and what the garbage collector would with it.
func (t *tenant) remove() {
	t.note("the AuthSession in %s is gone", t.key.Namespace)
	if t.session.Spec.DeletionPolicy != v1alpha1.DeletionRetain {
		t.entitled = nil
	}
	// To orphan a Secret, the garbage collector removes its owner reference. That too gives it a new resourceVersion.
	t.secret.number++
	if !t.keepsTokenSecret {
		t.secret = published{number: t.secret.number}
	}
	t.session, t.handover, t.shared, t.everPublished, t.keepsTokenSecret = nil, nil, nil, nil, false
	t.notify()
}
