package status

import (
	"fmt"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

// endNotice is how long before its fixed end a session is at risk.
const endNotice = 3 * 24 * time.Hour

// addWarnings adds the conditions that may stand beside any phase.
func (in *Input) addWarnings(status *v1alpha1.AuthSessionStatus) {
	if problem := in.importProblem(); problem != nil && problem.Reason == v1alpha1.ReasonImportPending {
		in.add(status, v1alpha1.ConditionImportFailed, metav1.ConditionUnknown, problem)
	} else {
		in.add(status, v1alpha1.ConditionImportFailed, metav1.ConditionTrue, problem)
	}
	in.add(status, v1alpha1.ConditionTemplateFailed, metav1.ConditionTrue, in.Template)
	in.add(status, v1alpha1.ConditionAtRisk, metav1.ConditionTrue, in.risk(status.Phase))
	in.add(status, v1alpha1.ConditionIDTokenExpired, metav1.ConditionTrue, in.expiredIDToken())
	in.add(status, v1alpha1.ConditionScopeLost, metav1.ConditionTrue, in.lostScopes())
	status.WantedScopes = in.State.WantedScopes()
	in.add(status, v1alpha1.ConditionScopeWanted, metav1.ConditionTrue, in.wantedScopes(status.WantedScopes))
	if in.State.RejectionsSuspicious() {
		in.add(status, v1alpha1.ConditionTokenRejected, metav1.ConditionTrue, problemf(v1alpha1.ReasonMisconfigurationSuspected,
			"Workloads have rejected %d fresh tokens in a row, so their reports now cause refreshes less often. "+
				"Check that the scopes and audience are those that the API expects.", in.State.Reports.Streak))
	}
}

// importProblem says why the latest import has not become the session, if there is one.
func (in *Input) importProblem() *refresh.Problem {
	candidate, failure := &in.State.Candidate, &in.State.Imports.Failure
	switch in.Plan.Candidate.Reason {
	case refresh.TokenHeld:
		return in.describeHold(candidate)
	case refresh.ClientChanged:
		return in.describeChangedClient(candidate)
	case refresh.ProviderChanged:
		then, now := in.describeProviders(candidate)
		return problemf(v1alpha1.ReasonProviderChanged,
			"The new tokens are from %s and the spec now names %s, so they are kept and not sent. Change the spec back, or log in again.",
			then, now)
	case refresh.TokenMayBeSent:
		if candidate.Failure.Count > 0 {
			return problemf(v1alpha1.ReasonImportPending,
				"The new token could not be tried yet: %s. The earlier session carries on meanwhile.", candidate.Failure.Detail)
		}
		return problemf(v1alpha1.ReasonImportPending, "The new token is tried before it replaces the working session.")
	case refresh.TokenRejected:
		if candidate.Failure.ResendID != "" && failure.Reason != "" {
			return problemf(failure.Reason, "%s It is kept too, in case the refusal was not about the token: to try it once more, run %s.",
				failure.Detail, in.command("refresh --resend"))
		}
	}
	if failure.Reason != "" {
		return &refresh.Problem{Reason: failure.Reason, Message: failure.Detail}
	}

	problem := in.Plan.ImportProblem
	hasStarted := in.State.Revision > 0 || len(in.State.Imports.Used) > 0
	if problem != nil && problem.Reason == v1alpha1.ReasonSecretNotFound && hasStarted {
		// Deleting the import Secret once the session runs is good practice.
		return nil
	}
	return problem
}

// risk says what will end a session that works for now.
func (in *Input) risk(phase v1alpha1.Phase) *refresh.Problem {
	current, spec := &in.State.Current, &in.Facts.Spec
	needsPerson := phase == v1alpha1.PhaseExpired || phase == v1alpha1.PhaseLoginRequired
	switch end := current.SessionEnd(spec); {
	case in.WriteErr != nil && needsPerson:
		// These phases have a cause of their own. But while writes fail, the ended session's token may still be published.
		return in.obstacle()
	case !in.servesToken():
		return nil
	case current.Access.ExpiresAt.Equal(refresh.Never):
		return problemf(v1alpha1.ReasonNoRefreshToken, "There is no refresh token, and the provider has given the access token no "+
			"expiry. It stays published, and the operator cannot tell if the provider ends it. If APIs refuse it, run %s.", in.command("login"))
	case current.Refresh.Token == "" && !spec.CanLogIn:
		return problemf(v1alpha1.ReasonNoRefreshToken, "There is no refresh token, so the session ends when the access token expires. "+
			"Log in again with a scope that gives one, often offline_access, or set spec.login.")
	case !spec.CanLogIn && !end.IsZero() && !in.Now.Before(end.Add(-endNotice)):
		// The time is given to the minute, because it wavers by a second from one refresh to the next.
		return problemf(v1alpha1.ReasonSessionEnding, "The provider ends this session at about %s, however often it is refreshed. "+
			"Before then, run %s, or give spec.login a way to log in without a person.",
			end.UTC().Format("2006-01-02 15:04 MST"), in.command("login"))
	case current.Refresh.Token != "":
		return in.blockedLogin()
	default:
		return nil
	}
}

// blockedLogin says what the operator lacks to log in again, if anything. Without that it also cannot tell whether the token is
// for a new upstream.
func (in *Input) blockedLogin() *refresh.Problem {
	blocked := in.Facts.Inputs.LoginBlocked
	if blocked != nil && in.State.Current.IsKeptFromProxies(&in.Facts.Spec) {
		return problemf(blocked.Reason, "%s Until then, proxies do not send the token to the upstream that spec.proxy now has.", blocked.Message)
	}
	return blocked
}

// expiredIDToken says nothing of an ID token that the next refresh will replace.
func (in *Input) expiredIDToken() *refresh.Problem {
	access := &in.State.Published().Access
	hasExpired := access.IDToken != "" && !access.IDExpiresAt.IsZero() && !in.Now.Before(access.IDExpiresAt)
	willBeRenewed := !access.IDNotRenewed && in.Plan.Session.Action != ""
	if !hasExpired || willBeRenewed || in.Facts.Spec.IgnoresIDToken {
		return nil
	}
	cure := "run " + in.command("login")
	if field := in.scopesOnRefreshField(); field != "" {
		cure = "set " + field + " to true, since some providers renew it only if the refresh asks for the scope openid, or " + cure
	}
	return problemf(v1alpha1.ReasonIDTokenExpired,
		"The id_token in the token Secret expired at %s, and refreshes bring no new one. The access token is not affected. "+
			"If workloads need the ID token, %s. If not, set spec.provider.ignoreIDTokenExpiry to true.",
		access.IDExpiresAt.UTC().Format(time.RFC3339), cure)
}

// lostScopes names the scopes that refreshes have dropped. Some providers grant their default scopes to a refresh that
// asks for none. Asking again brings the login's scopes back there, so a new login is only the last resort.
func (in *Input) lostScopes() *refresh.Problem {
	lost := in.State.Current.LostScopes(&in.Facts.Spec)
	if len(lost) == 0 || !in.State.HasAccessToken() {
		return nil
	}
	what := fmt.Sprintf("The last refresh did not grant these scopes of the login, so calls that need them fail: %.1000s.",
		strings.Join(lost, " "))
	if field := in.scopesOnRefreshField(); field != "" {
		return problemf(v1alpha1.ReasonScopeLost, "%s To have each refresh ask for them, set %s to true, and run %s. That takes no new login.",
			what, field, in.command("refresh"))
	}
	logIn := in.command("login")
	if in.Facts.Spec.CanLogIn {
		logIn = in.command("logout") + " and " + in.command("refresh")
	}
	return problemf(v1alpha1.ReasonScopeLost,
		"%s Run %s. If that does not bring them back, check at the provider that the client and the account may have them, and run %s.",
		what, in.command("refresh"), logIn)
}

// scopesOnRefreshField returns the path of sendScopesOnRefresh, if setting that would change what a refresh asks for.
func (in *Input) scopesOnRefreshField() string {
	spec := &in.Session.Spec.Provider
	client := spec.Client()
	if client == nil || client.SendScopesOnRefresh || client.Params["scope"] != "" {
		return ""
	}
	return provider.Describe(spec).Field("sendScopesOnRefresh")
}

// wantedScopes names the scopes that workloads have reported. It gives no command with a scope in it, so that nobody grants one
// by pasting a line.
func (in *Input) wantedScopes(scopes []string) *refresh.Problem {
	if len(scopes) == 0 {
		return nil
	}
	cure := "run " + in.command("login") + ", which offers to add them"
	switch described := provider.Describe(&in.Session.Spec.Provider); {
	case in.Session.Spec.Provider.Client() == nil:
		cure = "grant them to the account at the provider, and log in again"
	case in.Facts.Spec.CanLogIn:
		cure = "add them to " + described.Field("scopes")
	}
	return problemf(v1alpha1.ReasonScopeWanted, "Workloads report that an API asked for scopes that the token lacks: %.600s. "+
		"A workload can report anything, so check that the session should have them. If so, %s.", strings.Join(scopes, " "), cure)
}
