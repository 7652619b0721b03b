package authsession

import (
	"context"
	"errors"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/kube/inputs"
	"github.com/authsession/authsession/internal/kube/secrets"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

// readSecrets reads the token Secret and then the state. The other way round, a publish between the two
// reads would make the state look out of date.
func (r *Reconciler) readSecrets(ctx context.Context, rc *reconcileContext) (err error) {
	if rc.token, err = r.secrets.Token(ctx, rc.session, rc.memory.token, rc.lookup()); err != nil {
		return err
	}
	rc.memory.token = rc.token.Known()
	if rc.token.Missing() {
		rc.token.Conflict = r.tokenSecretConflict(ctx, rc.session)
	}
	if rc.store, rc.stored, err = r.secrets.State(ctx, rc.key, rc.lookup()); errors.As(err, &rc.unusable) {
		return nil
	}
	return err
}

// lookup says how sure this reconcile must be that a Secret is missing. A new session that logs in by itself only creates its
// Secrets, and a create fails if one exists after all. An import is different: the token Secret may record that it is spent.
func (rc *reconcileContext) lookup() secrets.Lookup {
	spec := &rc.session.Spec
	hasImport := spec.Login != nil && spec.Login.Import != nil
	hasFailed := rc.memory.reconciles.count > 0 || rc.memory.claims.count > 0
	if rc.session.Status.Revision == 0 && spec.CanLogIn() && !hasImport && !hasFailed {
		return secrets.TrustCaches
	}
	return secrets.ConfirmMissing
}

// readInputs gathers the facts: what the spec, its Secrets and the requests ask for.
func (r *Reconciler) readInputs(ctx context.Context, rc *reconcileContext) error {
	read, err := r.inputs.Read(ctx, rc.session, &rc.memory.inputs)
	r.checkAncestors(ctx, rc, &read)
	hasImport := read.Import != nil
	hasTokens := rc.stored != nil && rc.stored.HasTokens()
	switch {
	case err != nil:
		read.Blocked, read.LoginBlocked, read.Import = status.InputUnreadable(err), nil, nil
	case rc.token.Conflict != nil && !hasTokens:
		// The token Secret is someone else's. A session that already runs is kept alive, but starting one would spend its import on
		// tokens that nobody can use.
		read.Blocked, read.Import = rc.token.Conflict, nil
	}
	rc.config, rc.facts = read.Provider, factsOf(rc, &read)
	rc.config.LastIssuer = rc.stored.LastIssuer(rc.facts)
	mayHaveImport := hasImport || err != nil
	rc.facts.Inputs.ImportUnread = mayHaveImport && read.Import == nil
	if rc.handover = r.secrets.Handover(ctx, rc.key, rc.config.ReplyFields()); rc.handover != nil {
		rc.facts.Inputs.Handover = &rc.handover.Import
	}
	if rc.session.Spec.DeletionPolicy != v1alpha1.DeletionRevoke {
		rc.memory.revocationConfig = nil
	} else if read.Blocked == nil {
		rc.memory.revocationConfig = new(rc.config)
	}
	return err
}

func factsOf(rc *reconcileContext, read *inputs.Inputs) *refresh.Facts {
	facts, config := provider.NewFacts(rc.session), &read.Provider
	spec, in, observed := &facts.Spec, &facts.Inputs, &facts.Observed

	spec.Fingerprint, in.Fingerprint = config.SessionFingerprints(rc.session)
	in.ProviderSettings = config.Fingerprint()

	in.Blocked, in.LoginBlocked, in.Import = read.Blocked, read.LoginBlocked, read.Import
	// An input that is missing must not look like one that has changed, which would cause a new login.
	if in.Blocked == nil {
		in.LoginSettings, in.ClientCredentials = config.LoginSettings(), config.ClientCredentials()
		in.LoginSettings.Parent = read.ParentLogin
	}
	if in.LoginBlocked != nil {
		in.LoginSettings.User, in.LoginSettings.Claims, in.LoginSettings.Parent = "", "", ""
	}
	if ref, _ := rc.session.Spec.Login.ParentToken(); ref != nil {
		in.Parent = refresh.Parent{Token: config.ParentToken.Fingerprint(), Gone: in.LoginBlocked != nil}
	}

	facts.Requests.RejectedRevision, facts.Requests.WantedScopes = rc.token.RejectedRevision(), rc.token.WantedScopes()
	observed.PublishedRevision, observed.SpentImport = rc.publishedRevision(), rc.token.SpentImport()
	observed.SignedRecord = rc.token.SignedRecord()
	observed.HasPublishedToken, observed.StateDamaged = rc.token.HasAccessToken(), rc.store.Damaged()
	return facts
}
