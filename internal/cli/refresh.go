package cli

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/authsession/authsession/api/v1alpha1"
)

func (p *plugin) refreshCommand() *cobra.Command {
	var resend bool
	command := &cobra.Command{
		Use:   "refresh NAME",
		Short: "Get a new access token now",
		Long: `Ask the operator for a new access token now, whatever its schedule or backoff, and wait for the result.
A session that is logged out logs in again, if spec.login has a password or client credentials.`,
		Example: `  # Replace the access token
  kubectl authsession refresh billing

  # Send a held refresh token once more, at the risk of ending the session
  kubectl authsession refresh billing --resend`,
	}
	command.Flags().BoolVar(&resend, "resend", false, "Send a held refresh token once more. If it was spent, the provider may end the session")
	return p.onRequest(command, "refreshed", func(ctx context.Context, s *session) error {
		if err := s.checkRunning(); err != nil {
			return err
		}
		held, cause := s.Status.HeldExchange, s.cause()
		blocked := held != "" && cause != nil && cause.Reason == v1alpha1.ReasonOutcomeUnknown
		switch {
		case resend && held == "":
			return fmt.Errorf("%s holds nothing back, so there is nothing to resend: run %s", s.Name, s.command("refresh"))
		case resend && s.importHeld():
			return p.resendImport(ctx, s)
		case resend:
			// heldExchange clears before the call is made. The echo of a refresh request marks its end.
			return p.refresh(ctx, s, map[string]string{v1alpha1.ResendRequestedAnnotation: held})
		case blocked:
			return fmt.Errorf("%s is held: exchange %s sent the refresh token and got no clear answer, so the token may be spent. "+
				"A provider that sees a spent token again may take it for theft, and end this session or all of the user's. "+
				"Run %s, which is safe, or take the risk with %s", s.Name, held, s.command("login"), s.command("refresh --resend"))
		default:
			return p.refresh(ctx, s, map[string]string{})
		}
	})
}

func (p *plugin) refresh(ctx context.Context, s *session, annotations map[string]string) error {
	request := newRequest()
	annotations[v1alpha1.RefreshRequestedAnnotation] = request
	if err := s.annotate(ctx, annotations); err != nil {
		return err
	}
	revision, answered := s.Status.Revision, false
	return p.await(ctx, s, func(context.Context) (bool, error) {
		answered = answered || s.echoes(s.Status.LastHandledRefreshRequest, v1alpha1.RefreshRequestedAnnotation, request)
		cause, risk := s.cause(), s.condition(v1alpha1.ConditionAtRisk)
		switch {
		case answered && s.renewedSince(revision):
			return true, nil
		case s.Status.Phase == v1alpha1.PhaseSuspended && s.Spec.Suspend:
			return false, suspendedMeanwhile(s, "request")
		case answered && cause != nil && cause.Reason != v1alpha1.ReasonLoggingIn:
			return false, fmt.Errorf("%s was not refreshed: %s", s.Name, describe(cause))
		case answered && risk != nil && risk.Reason == v1alpha1.ReasonNoRefreshToken:
			return false, fmt.Errorf("%s was not refreshed: %s", s.Name, describe(risk))
		default:
			// The status does not show a first network failure, which is about to be retried.
			return false, nil
		}
	}, func() string {
		if answered {
			return "the first try brought no token, and the operator is still trying: follow it with " + s.command("status")
		}
		return unansweredRequest(s)
	})
}

// resendImport resends a token that was being tried beside a working session.
func (p *plugin) resendImport(ctx context.Context, s *session) error {
	held := s.Status.HeldExchange
	if err := s.annotate(ctx, map[string]string{v1alpha1.ResendRequestedAnnotation: held}); err != nil {
		return err
	}
	trial := newTrial(s)
	return p.await(ctx, s, func(context.Context) (bool, error) {
		if s.Status.HeldExchange == held {
			return false, nil
		}
		return trial.judge()
	}, func() string {
		if s.Status.HeldExchange == held {
			return unansweredRequest(s)
		}
		return trial.undecided()
	})
}

func (s *session) importHeld() bool {
	failed, cause := s.condition(v1alpha1.ConditionImportFailed), s.cause()
	return failed != nil && failed.Reason == v1alpha1.ReasonOutcomeUnknown && (cause == nil || cause.Reason != v1alpha1.ReasonOutcomeUnknown)
}

// newRequest returns a value that no other request has, and that says when it was made.
func newRequest() string { return time.Now().UTC().Format(time.RFC3339) + "-" + rand.Text()[:8] }

// echoes reports whether handled answers the request, or a later one that has taken its place.
func (s *session) echoes(handled, annotation, request string) bool {
	return handled == request || handled != "" && handled == s.Annotations[annotation]
}

func suspendedMeanwhile(s *session, what string) error {
	return fmt.Errorf("%s was suspended meanwhile: the %s waits until you run %s", s.Name, what, s.command("resume"))
}
