package cli

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"
	"k8s.io/utils/clock"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/secrets"
)

type loginOptions struct {
	device, noBrowser, passwordStdin bool
	port                             int
	username                         string
}

func (p *plugin) loginCommand() *cobra.Command {
	var options loginOptions
	command := &cobra.Command{
		Use:   "login NAME",
		Short: "Log in, and hand the session to the operator",
		Long: `Log in at the provider that the AuthSession names, hand the tokens to the operator, and wait until the
session is Ready. Nothing is stored on this machine.

OpenID Connect and OAuth 2 providers use a browser, which they must be allowed to redirect to
http://127.0.0.1:<port>/callback, or else --device. Supabase and JSON backends ask for a password.`,
		Example: `  # Log in with a browser, or at a password prompt
  kubectl authsession login billing

  # Use the one port that the provider allows, and open the URL yourself in a private window
  kubectl authsession login billing --port 8400 --no-browser

  # Log in from a machine with no browser
  kubectl authsession login billing --device

  # Log in to Supabase from a script
  pass show billing/password | kubectl authsession login billing --username bot@example.com --password-stdin`,
	}
	flags := command.Flags()
	flags.BoolVar(&options.device, "device", false, "Log in with a code, on any device that has a browser")
	flags.BoolVar(&options.noBrowser, "no-browser", false, "Only print the URL, and open no browser")
	flags.IntVar(&options.port, "port", 0, "The port of the redirect to http://127.0.0.1:<port>/callback (default: a free one)")
	flags.StringVar(&options.username, "username", "", "The user of a Supabase project or JSON backend (default: ask)")
	flags.BoolVar(&options.passwordStdin, "password-stdin", false, "Read the password from standard input. Needs --username")
	return p.onRequest(command, "logged in", func(ctx context.Context, s *session) error { return p.login(ctx, s, options) })
}

func (p *plugin) login(ctx context.Context, s *session, options loginOptions) error {
	if err := options.check(&s.Spec.Provider); err != nil {
		return err
	}
	if err := checkHandover(ctx, s); err != nil {
		return err
	}
	config, problem, err := secrets.ReadProvider(ctx, &s.Spec.Provider, secrets.LiveSource(s.cluster, s.Namespace))
	if err != nil {
		return explain(err)
	} else if problem != nil {
		return problem
	}

	var result refresh.Result
	switch {
	case s.Spec.Provider.Client() == nil:
		result, err = p.passwordLogin(ctx, config, options)
	case options.device:
		result, err = p.deviceLogin(ctx, newProviderClient(config))
	default:
		result, err = p.browserLogin(ctx, newProviderClient(config), options)
	}
	switch {
	case err == nil && (result.Outcome == refresh.Succeeded || result.Tokens.Refresh != ""):
		// A refresh token is worth handing over even if the rest of the reply was unusable.
		tokens := refresh.Import{Tokens: result.Tokens}
		if result.Lifetime > 0 {
			tokens.ExpiresAt = result.SentAt.Add(result.Lifetime)
		}
		return p.handOver(ctx, s, tokens)
	case ctx.Err() != nil:
		return fmt.Errorf("%w: the session is unchanged", errInterrupted)
	case err != nil:
		return err
	default:
		return fmt.Errorf("the login at %s failed (%s): %s", config.Origin(), result.Detail, cureFor(result.Outcome, &s.Spec.Provider))
	}
}

func (o loginOptions) check(spec *v1alpha1.Provider) error {
	usesPassword := spec.Client() == nil
	switch {
	case o.port < 0 || o.port > math.MaxUint16:
		return errors.New("--port is no TCP port: give a number from 1 to 65535")
	case usesPassword && (o.device || o.port != 0):
		return errors.New("this provider logs in with a password: leave out --device and --port")
	case !usesPassword && (o.username != "" || o.passwordStdin):
		return errors.New("this provider asks for the password itself, in a browser: leave out --username and --password-stdin, or set spec.login.password")
	case o.device && o.port != 0:
		return errors.New("--device needs no redirect: leave out --port")
	case o.passwordStdin && o.username == "":
		return errors.New("--password-stdin leaves no way to ask for the user: add --username")
	case spec.JSON != nil && spec.JSON.LoginURL == "":
		return errors.New("the spec does not say where to log in: set provider.json.loginURL, or use `kubectl authsession import`")
	}
	return nil
}

// newProviderClient allows loopback, which here is the person's own machine.
func newProviderClient(config provider.Config) *provider.Client {
	return provider.NewPool(provider.Guard{AllowLoopback: true}, clock.RealClock{}).Client(config)
}

func cureFor(outcome refresh.Outcome, spec *v1alpha1.Provider) string {
	switch {
	case outcome == refresh.Transient || outcome == refresh.Unknown:
		return "check that this machine can reach the provider, and log in again"
	case outcome == refresh.Misconfigured:
		return "check spec.provider and the Secrets that it names, and log in again"
	case spec.Client() == nil:
		return "check the user name and password"
	default:
		return "log in again"
	}
}
