package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/authsession/authsession/api/v1alpha1"
)

func (p *plugin) logoutCommand() *cobra.Command {
	return p.onRequest(&cobra.Command{
		Use:   "logout NAME",
		Short: "End a session",
		Long: `Have the operator erase the session's tokens and empty its token Secret. It then asks the provider to
end the session too, and reports the answer in an event.`,
		Example: `  # End the session, and see whether the provider has ended it too
  kubectl authsession logout billing
  kubectl authsession status billing`,
	}, "logged out", p.logout)
}

func (p *plugin) logout(ctx context.Context, s *session) error {
	if err := s.checkRunning(); err != nil {
		return err
	}
	request, answered := newRequest(), false
	if err := s.annotate(ctx, map[string]string{v1alpha1.LogoutRequestedAnnotation: request}); err != nil {
		return err
	}
	return p.await(ctx, s, func(context.Context) (bool, error) {
		answered = answered || s.echoes(s.Status.LastHandledLogoutRequest, v1alpha1.LogoutRequestedAnnotation, request)
		if !answered && s.Status.Phase == v1alpha1.PhaseSuspended && s.Spec.Suspend {
			return false, suspendedMeanwhile(s, "request")
		}
		stillPublished := s.ready() && s.Status.Phase == v1alpha1.PhaseLoginRequired
		return answered && !stillPublished, nil
	}, func() string {
		if answered {
			return "the session is logged out, but the operator has not emptied the token Secret yet: its log says why"
		}
		return unansweredRequest(s)
	})
}
