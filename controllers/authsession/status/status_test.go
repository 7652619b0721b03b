package status_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/controllers/authsession/status"
	"github.com/authsession/authsession/internal/refresh"
)

var now = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// active is a healthy session whose status is up to date.
func active() status.Input {
	in := status.Input{
		Session: &v1alpha1.AuthSession{ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: "app", Generation: 1}},
		Now:     now, ExpiresAt: now.Add(time.Hour), Revision: 1,
		Facts: &refresh.Facts{Spec: refresh.Spec{Origin: "https://sso.example.com"}, Inputs: refresh.Inputs{Fingerprint: "inputs"}},
		State: &refresh.State{Revision: 1, Current: refresh.TokenFamily{
			Access: refresh.Access{Token: "a", ExpiresAt: now.Add(time.Hour)}, Refresh: refresh.Refresh{Token: "r"}, IssuedAt: now,
			Source: refresh.Source{Origin: "https://sso.example.com", Endpoint: "https://sso.example.com"},
		}},
	}
	in.Session.Status, _ = build(in)
	return in
}

// build plans as the controller would, and then builds the status.
func build(in status.Input) (v1alpha1.AuthSessionStatus, []status.Event) {
	in.Plan = refresh.NewPlan(in.State, in.Facts, in.Plan.Original)
	return status.Build(in)
}

func used(usage refresh.Usage) func(*status.Input) {
	return func(in *status.Input) {
		in.State.Current.Refresh.Usage, in.State.Current.Refresh.ExchangeID = usage, "x-1"
	}
}

func ended(reason string) func(*status.Input) {
	return func(in *status.Input) {
		in.State.Current, in.State.End, in.ExpiresAt = refresh.TokenFamily{}, refresh.End{Reason: reason, Detail: "HTTP 400"}, time.Time{}
	}
}

func failed(failure refresh.Failure) func(*status.Input) {
	return func(in *status.Input) { in.State.Current.Failure = failure }
}

func all(changes ...func(*status.Input)) func(*status.Input) {
	return func(in *status.Input) {
		for _, change := range changes {
			change(in)
		}
	}
}

func TestStatusAndEvents(t *testing.T) {
	const ready = "Ready=True/TokenValid"
	stalled := func(reason string) string { return "LoginRequired Ready=False/" + reason + " Stalled=True/" + reason }
	expired := func(reason string) string {
		return "Expired Ready=False/" + reason + " Expired=True/" + reason + " Stalled=True/" + reason
	}
	degraded := func(reason string) string { return "Degraded " + ready + " Degraded=True/" + reason }
	outage := refresh.Failure{Outcome: refresh.Transient, Reason: v1alpha1.ReasonProviderUnavailable, Detail: "HTTP 503", Count: 2}
	canLogIn := func(in *status.Input) { in.Facts.Spec.CanLogIn = true }
	endsIn := func(left time.Duration) func(*status.Input) {
		return func(in *status.Input) {
			in.State.Current.Refresh.FixedExpiry, in.State.Current.Refresh.ExpiresAt = true, now.Add(left)
		}
	}
	written := func(in *status.Input) { in.Session.Status, _ = build(*in) }

	for _, c := range []struct {
		name                   string
		change                 func(*status.Input)
		summary, events, words string
	}{
		{"healthy", all(), "Active " + ready, "", ""},
		{"an expired token", func(in *status.Input) { in.Now = in.ExpiresAt }, "Active Ready=False/TokenExpired", "", ""},
		{"a first failure", failed(refresh.Failure{Outcome: refresh.Transient, Count: 1, Quiet: true}), "Active " + ready, "", ""},
		{"an outage", failed(outage), degraded("ProviderUnavailable"), "Warning/RefreshFailed", "HTTP 503. The session is kept"},
		{"an outage that lasts", all(failed(outage), written), degraded("ProviderUnavailable"), "", ""},
		{"an outage until a call ends it", all(failed(outage), written, failed(refresh.Failure{}), func(in *status.Input) { in.Calling = true }),
			degraded("ProviderUnavailable"), "", ""},
		{"a recovery", all(failed(outage), written, failed(refresh.Failure{})), "Active " + ready, "Normal/Recovered", ""},
		{"a wrong setting", failed(refresh.Failure{Outcome: refresh.Misconfigured, Reason: v1alpha1.ReasonProviderMisconfigured, Count: 1}),
			degraded("ProviderMisconfigured"), "Warning/RefreshFailed", "at once when the spec"},
		{"a slow call", func(in *status.Input) { in.SlowRequest = "x-1" }, degraded("ProviderSlow"), "Warning/RefreshFailed", "x-1"},
		{"a stuck commit", func(in *status.Input) { in.SlowRequest, in.CommitErr = "x-1", errors.New("quota") },
			degraded("SecretWriteFailed"), "Warning/RefreshFailed", "quota. Do not kill"},
		{"another process's claim", func(in *status.Input) { in.AwaitingExchange = true }, degraded("AwaitingExchange"), "Warning/RefreshFailed", ""},
		{"a newer state", func(in *status.Input) {
			in.Unusable = &refresh.Problem{Reason: v1alpha1.ReasonStateTooNew, Message: "Upgrade."}
		},
			"Degraded " + ready + " Stalled=True/StateTooNew Degraded=True/StateTooNew", "Warning/RefreshFailed", ""},
		{"Hold", all(used(refresh.NoResponse), func(in *status.Input) { in.Facts.Spec.Hold = true }),
			degraded("OutcomeUnknown"), "Warning/RefreshFailed", "refresh --resend app -n shop"},
		{"an unreadable success", used(refresh.ResponseUnreadable),
			degraded("OutcomeUnknown"), "Warning/RefreshFailed", "could not be read"},
		{"suspended", func(in *status.Input) { in.Facts.Spec.Suspended = true }, "Suspended " + ready, "Normal/Suspended", ""},
		{"logging in", all(ended(""), canLogIn), "Pending Ready=False/LoggingIn Reconciling=True/LoggingIn", "", ""},
		{"never logged in", ended(""), stalled("NotLoggedIn"), "Normal/LoginRequired", "login app -n shop"},
		{"logged out", ended(v1alpha1.ReasonLoggedOut), stalled("LoggedOut"), "Normal/LoggedOut", ""},
		{"logged out, but still published", all(ended(v1alpha1.ReasonLoggedOut), written, func(in *status.Input) { in.WriteErr = errors.New("denied") }),
			stalled("LoggedOut") + " AtRisk=True/SecretWriteFailed", "Warning/SecretWriteFailed", "denied"},
		{"a refused password", all(ended(""), canLogIn, func(in *status.Input) {
			in.State.Login.Failure = refresh.Failure{Outcome: refresh.Rejected, Settings: "inputs", Count: 1}
		}), stalled("LoginRefused"), "Warning/LoginRequired", "spec.login"},
		{"rejected, with no import", ended(v1alpha1.ReasonRefreshTokenRejected), expired("RefreshTokenRejected"), "Warning/SessionExpired", "login app -n shop`."},
		{"rejected, with an import", all(ended(v1alpha1.ReasonRefreshTokenRejected), func(in *status.Input) { in.Facts.Inputs.Import = &refresh.Import{} }),
			expired("RefreshTokenRejected"), "Warning/SessionExpired", "spec.login.import"},
		{"rejected beside the same user's session", all(ended(v1alpha1.ReasonRefreshTokenRejected), func(in *status.Input) {
			in.SameAccount = "twin"
		}), expired("RefreshTokenRejected"), "Warning/SessionExpired", "same client in the session twin."},
		{"a lost rotation", ended(v1alpha1.ReasonRotationLost), expired("RotationLost"), "Warning/SessionExpired", ""},
		{"another origin", func(in *status.Input) { in.Facts.Spec.Origin = "https://new.example.com" },
			stalled("ProviderChanged"), "Warning/LoginRequired", "Change the spec back"},
		{"a copy", func(in *status.Input) {
			in.Plan.Original = &refresh.Copy{Session: types.NamespacedName{Namespace: "shop", Name: "first"}}
		}, "LoginRequired " + ready + " Stalled=True/DuplicateSession", "Warning/DuplicateSession", "the session first"},
		{"no refresh token", func(in *status.Input) { in.State.Current.Refresh.Token = "" },
			"Active " + ready + " AtRisk=True/NoRefreshToken", "Warning/NoRefreshToken", "offline_access"},
		{"an end in over three days", endsIn(72*time.Hour + time.Second), "Active " + ready, "", ""},
		{"an end in three days", endsIn(72 * time.Hour), "Active " + ready + " AtRisk=True/SessionEnding", "Warning/SessionEnding", "2030-01-04 00:00 UTC"},
		{"an end with a way back in", all(endsIn(time.Hour), canLogIn), "Active " + ready, "", ""},
		{"an import on trial", func(in *status.Input) { in.State.Candidate.Refresh.Token = "new" }, "Active " + ready + " ImportFailed=Unknown/ImportPending", "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			g, in := NewWithT(t), active()
			c.change(&in)
			built, events := build(in)
			summary, messages, announced := string(built.Phase), "", []string{}
			for _, condition := range built.Conditions {
				summary += fmt.Sprintf(" %s=%s/%s", condition.Type, condition.Status, condition.Reason)
				messages += condition.Message
			}
			for _, event := range events {
				announced = append(announced, event.Type+"/"+event.Reason)
			}
			g.Expect(summary).To(Equal(c.summary))
			g.Expect(strings.Join(announced, " ")).To(Equal(c.events))
			g.Expect(messages).To(ContainSubstring(c.words))

			in.Session.Status = built
			again, events := build(in)
			g.Expect(again).To(Equal(built), "a status that is written needs no second write")
			g.Expect(events).To(BeEmpty())
		})
	}
}

func TestARevisionIsReportedOnceItIsPublished(t *testing.T) {
	g, in := NewWithT(t), active()
	in.State.Revision, in.State.Handled.Refresh = 2, refresh.RequestLog{"now"}
	built, _ := build(in)
	g.Expect([]any{built.Revision, built.LastHandledRefreshRequest}).To(Equal([]any{int64(1), ""}))
	in.Revision = 2
	built, _ = build(in)
	g.Expect([]any{built.Revision, built.LastHandledRefreshRequest}).To(Equal([]any{int64(2), "now"}))
}

func TestBuild_IsNotReadyWithATokenSecretThatWasPutBack(t *testing.T) {
	g, in := NewWithT(t), active()
	in.State.Revision, in.Revision, in.Facts.Spec.Suspended = 2, 2, true
	newest, _ := build(in)
	in.Session.Status, in.Facts.Observed.Status = newest, newest

	in.State.Revision = 3
	built, _ := build(in)
	g.Expect(meta.IsStatusConditionTrue(built.Conditions, v1alpha1.ConditionReady)).To(BeTrue(), "the next token is not published yet")

	in.State.Revision, in.Revision, in.ExpiresAt = 2, 1, now.Add(time.Minute)
	built, _ = build(in)
	g.Expect(meta.IsStatusConditionFalse(built.Conditions, v1alpha1.ConditionReady)).To(BeTrue())
	g.Expect([]any{built.Revision, built.ExpiresAt}).To(Equal([]any{newest.Revision, newest.ExpiresAt}))

	in.State.Revision, in.Facts.Observed.HasPublishedToken = 1, true
	built, _ = build(in)
	g.Expect(meta.IsStatusConditionTrue(built.Conditions, v1alpha1.ConditionReady)).To(BeTrue(), "the state was put back with it")
}

func TestBuild_AcknowledgesAResend(t *testing.T) {
	sent := func(outcome refresh.Outcome, reason string) func(*status.Input) {
		return func(in *status.Input) {
			in.State.LastResend = refresh.Resend{Request: "x-1", Kind: refresh.KindRefresh, Outcome: outcome, Reason: reason}
		}
	}
	for want, change := range map[string]func(*status.Input){
		"Pending ":                    all(),
		"Pending ProviderUnavailable": sent(refresh.Transient, v1alpha1.ReasonProviderUnavailable),
		"Pending SecretWriteFailed":   all(sent(refresh.Succeeded, ""), func(in *status.Input) { in.State.Revision, in.WriteErr = 2, errors.New("denied") }),
		"Succeeded ":                  sent(refresh.Succeeded, ""),
		"Failed RotationLost":         all(sent(refresh.Rejected, v1alpha1.ReasonRefreshTokenRejected), ended(v1alpha1.ReasonRotationLost)),
		"Failed LoginReplaced":        ended(v1alpha1.ReasonLoggedOut),
	} {
		in := active()
		used(refresh.ResponseUnreadable)(&in)
		in.Facts.Requests.Resend = "x-1"
		in.Session.Status, _ = build(in)
		change(&in)
		built, _ := build(in)
		NewWithT(t).Expect(string(built.LastResend.Result) + " " + built.LastResend.Reason).To(Equal(want))
	}
}
