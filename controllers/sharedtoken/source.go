package sharedtoken

import (
	"context"
	"slices"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/refresh"
)

// source is what a SharedToken's session offers it.
type source struct {
	// session is nil unless it shares its token with this namespace. Then notShared says why.
	session   *v1alpha1.AuthSession
	notShared *refresh.Problem
	// content is nil if nothing may be published from the session's state: that is missing or damaged, or has been put back.
	content *secrets.Shared
}

// fingerprint is empty if no token is offered.
func (s source) fingerprint() string {
	if s.content == nil {
		return ""
	}
	return s.content.Source
}

// readSource returns what the session offers this SharedToken.
func (r *reconciler) readSource(ctx context.Context, c *reconcileContext) (source, error) {
	if namespace := sessionOf(c.shared).Namespace; len(r.namespaces) > 0 && !slices.Contains(r.namespaces, namespace) {
		return source{notShared: refresh.Problemf(v1alpha1.ReasonNamespaceNotWatched,
			"This operator does not watch the namespace %s. One operator must have both namespaces in its watchNamespaces.", namespace)}, nil
	}
	found, err := r.readCurrentSource(ctx, c)
	if found.fingerprint() != "" && !c.memory.published.IsFrom(found.content) && !hasAdoptedState(found.session) {
		found.content = nil
	}
	return found, err
}

// hasAdoptedState reports whether the AuthSession controller has taken the state as this very session's. Under the deletion
// policy Retain a state outlives its session, and a new AuthSession of that name must not share it before then.
func hasAdoptedState(session *v1alpha1.AuthSession) bool {
	hasPublished := session.Status.ExpiresAt != nil
	isAboutToPublish := session.Status.ObservedState != "" && !session.Spec.Suspend
	return hasPublished || isAboutToPublish
}

// readCurrentSource reads the session and its state, from the cache once that can be trusted.
func (r *reconciler) readCurrentSource(ctx context.Context, c *reconcileContext) (source, error) {
	cached, err := readSourceWith(ctx, c.shared, r.cache, r.secrets.SharedState)
	if err != nil || cached.content == nil || c.memory.cacheCheckedFor == cached.session.UID {
		return cached, err
	}
	if cached.fingerprint() == c.memory.published.Source {
		c.memory.cacheCheckedFor = cached.session.UID
		return cached, nil
	}
	// A new leader's cache may be behind what the last leader has shared. And if the session was deleted and made again, the
	// cache may still have the state of the deleted one. So ask the API server until the two agree.
	live, err := readSourceWith(ctx, c.shared, r.live, r.secrets.LiveSharedState)
	if err == nil && live.fingerprint() == cached.fingerprint() {
		c.memory.cacheCheckedFor = cached.session.UID
	}
	return live, err
}

type stateReader func(context.Context, *v1alpha1.AuthSession) (*secrets.Shared, error)

// readSourceWith gives the same answer for a session that does not exist as for one that is not shared. Otherwise anyone
// could use a SharedToken to find out which sessions another namespace has.
func readSourceWith(ctx context.Context, shared *v1alpha1.SharedToken, sessions client.Reader, readState stateReader) (source, error) {
	key, session := sessionOf(shared), &v1alpha1.AuthSession{}
	err := sessions.Get(ctx, key, session, client.UnsafeDisableDeepCopy)
	isMissing := apierrors.IsNotFound(err)
	if err != nil && !isMissing {
		return source{}, err
	}
	if isMissing || !session.SharesWith(shared.Namespace) {
		return source{notShared: refresh.Problemf(v1alpha1.ReasonSessionNotShared,
			"No AuthSession %s shares its token with the namespace %s. Check the SharedToken's spec.from, "+
				"or have the session's owner list that namespace in spec.shareWith.namespaces.", key, shared.Namespace)}, nil
	}
	content, err := readState(ctx, session)
	return source{session: session, content: content}, err
}
