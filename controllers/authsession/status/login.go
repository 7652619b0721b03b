package status

import (
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// addAccount says whose the published token is, and whether that is who it should be.
func (in *Input) addAccount(status *v1alpha1.AuthSessionStatus) {
	current, expected := &in.State.Current, in.Facts.Spec.ExpectedAccount
	status.Account, status.Scopes = nil, nil
	if !in.servesToken() {
		return
	}
	account := current.Tokens().Account()
	status.Scopes = current.GrantedScopes()
	if account.Known() {
		status.Account = &account.Account
	}
	switch {
	case account.IsNot(expected):
		in.add(status, v1alpha1.ConditionWrongAccount, metav1.ConditionTrue, problemf(v1alpha1.ReasonWrongAccount,
			"The session carries on, but %s. Correct that field, or run %s as the expected account.",
			account.Mismatch(expected), in.command("login")))
	case expected != "" && !account.Known():
		in.add(status, v1alpha1.ConditionWrongAccount, metav1.ConditionUnknown, problemf(v1alpha1.ReasonAccountUnknown,
			"The check of spec.expectedAccount cannot be made, because the provider's tokens do not say whose they are. "+
				"Ask for the scope openid if the provider has it, or remove that field."))
	}
}

// addOutdatedLogin says so if the published token comes from a login with other settings than the spec's.
func (in *Input) addOutdatedLogin(status *v1alpha1.AuthSessionStatus) {
	state, facts := in.State, in.Facts
	if !state.LoginIsOutdated(facts) || !in.servesToken() {
		return
	}
	changed := "Since the login, there has been a change to " + list(state.Current.ChangedSettings(facts)) + "."
	kept := "The earlier token stays published."
	if state.Current.Refresh.Token != "" && state.Current.Source.Settings.Params != facts.Inputs.LoginSettings.Params {
		kept += " Its refreshes send the spec's params already, but no new OAuth scope."
	}
	if state.Current.IsKeptFromProxies(&facts.Spec) {
		kept += " Proxies do not send it, because it may not be meant for the upstream that spec.proxy now has."
	}
	var problem *refresh.Problem
	switch failure := &state.Login.Failure; {
	case !facts.Spec.CanLogIn:
		problem = problemf(v1alpha1.ReasonLoginOutdated, "%s %s To apply the change, run %s. Or undo it.", changed, kept, in.command("login"))
	case facts.Spec.Suspended:
		problem = problemf(v1alpha1.ReasonLoginOutdated, "%s %s The operator logs in again after %s.", changed, kept, in.command("resume"))
	case facts.Inputs.LoginBlocked != nil:
		problem = problemf(v1alpha1.ReasonLoginOutdated,
			"%s %s The operator cannot log in again: %s", changed, kept, facts.Inputs.LoginBlocked.Message)
	case state.Login.StillRejected(facts):
		problem = problemf(loginRefusal(failure),
			"%s The new login was refused: %s. %s It is tried again when the spec or the Secret of spec.login changes.",
			changed, failure.Detail, kept)
	case failure.Count > 0 && !failure.Quiet && failure.IsCurrent(facts):
		problem = problemf(failure.Reason, "%s The new login failed: %s. %s The operator tries again.", changed, failure.Detail, kept)
	default:
		underWay := problemf(v1alpha1.ReasonLoggingIn, "%s The operator logs in again.", changed)
		in.add(status, v1alpha1.ConditionLoginOutdated, metav1.ConditionUnknown, underWay)
		return
	}
	in.add(status, v1alpha1.ConditionLoginOutdated, metav1.ConditionTrue, problem)
}

func loginRefusal(failure *refresh.Failure) string {
	if failure.Reason == v1alpha1.ReasonWrongAccount {
		return failure.Reason
	}
	return v1alpha1.ReasonLoginRefused
}

func list(items []string) string {
	last := len(items) - 1
	if last == 0 {
		return items[0]
	}
	return strings.Join(items[:last], ", ") + " and " + items[last]
}
