package secrets

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets/render"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// Shared is the part of a session's state that another namespace may have. It never has the refresh token.
type Shared struct {
	// Values are empty if the session has no access token.
	Values render.Values
	// Proxy is the value of the key proxy.json, or nil if the session has no spec.proxy.
	Proxy []byte
	// Source changes whenever the access token does, and is empty if there is none.
	Source string
	// Login is refresh.State.LoginID.
	Login token.Fingerprint
	// Session identifies the AuthSession by its UID, and StateRevision is the revision of its state.
	Session       token.Fingerprint
	StateRevision int64
}

// ExpiresAt is zero if there is no token.
func (s *Shared) ExpiresAt() time.Time {
	expiry, _ := time.Parse(time.RFC3339, string(s.Values.ExpiresAt))
	return expiry
}

// SharedState returns what the session shares, from the cache if it can. That is nil if nothing may be published from its state.
func (c *Client) SharedState(ctx context.Context, session *v1alpha1.AuthSession) (*Shared, error) {
	secret, err := c.get(ctx, stateKeyOf(client.ObjectKeyFromObject(session)), ConfirmMissing)
	return shareState(session, secret), err
}

// LiveSharedState is SharedState past the cache.
func (c *Client) LiveSharedState(ctx context.Context, session *v1alpha1.AuthSession) (*Shared, error) {
	secret, err := getLive(ctx, c.Live, stateKeyOf(client.ObjectKeyFromObject(session)))
	return shareState(session, secret), err
}

// shareState is the only place where sharing reads a state. It applies the rule for the session's own token Secret, but
// consults only the status: the token Secret may be out of date, and a workload may be able to edit it.
func shareState(session *v1alpha1.AuthSession, secret *corev1.Secret) *Shared {
	if secret == nil || secret.Type != v1alpha1.StateSecretType {
		return nil
	}
	state, err := refresh.Decode(secret.Data[StateKey])
	facts := provider.NewFacts(session)
	if err != nil || !state.MayPublish(facts) {
		return nil
	}
	// The session's controller has yet to decide whether the token may go to a new upstream. Copies keep the earlier one till then.
	hasNewUpstream := state.HasAccessToken() && state.Current.IsKeptFromProxies(&facts.Spec)
	if isUndecided := facts.Observed.SpecChanged || facts.Spec.Suspended; hasNewUpstream && isUndecided {
		return nil
	}
	shared := &Shared{
		Values:        valuesOf(state.Published(), session.Spec.Provider.ExtraFields),
		Proxy:         proxySettings(&session.Spec, &state.Current),
		Session:       sessionFingerprint(session.UID),
		StateRevision: state.Revision,
		Login:         state.LoginID(),
	}
	if shared.Values.AccessToken == "" {
		return shared
	}
	// The UID salts it, so that whoever may read only metadata cannot check a guess at the token.
	shared.Source = string(token.FingerprintOf(string(session.UID), formatRevision(state.Revision), shared.Values.AccessToken))
	return shared
}

func sessionFingerprint(uid types.UID) token.Fingerprint { return token.FingerprintOf(string(uid)) }
