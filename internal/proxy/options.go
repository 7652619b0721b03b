// Package proxy is authsession-proxy: a reverse proxy that adds a session's token to an application's requests.
package proxy

import (
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/authsession/authsession/pkg/workload"
)

// disabledAddress turns a listener off, as it does in the operator's flags.
const disabledAddress = "0"

// Options are the proxy's flags.
type Options struct {
	Listen          string
	ProbeAddress    string
	Upstream        string
	TokenDir        string
	Secret          string
	Kubeconfig      string
	MaxResendBytes  int64
	MaxWait         time.Duration
	ShutdownTimeout time.Duration
}

// AddFlags binds the options to flags, and sets their defaults.
func (o *Options) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&o.Upstream, "upstream", "", "URL of the API, such as https://api.example.com (required)")
	flags.StringVar(&o.Secret, "secret", "", "token Secret to watch, as namespace/name")
	flags.StringVar(&o.TokenDir, "token-dir", "", "folder where the token Secret is mounted, in place of --secret")
	flags.StringVar(&o.Kubeconfig, "kubeconfig", "", "kubeconfig file for --secret, outside a cluster")
	flags.StringVar(&o.Listen, "listen", "127.0.0.1:8099",
		"address for the application's requests; whoever reaches it acts as the session")
	flags.StringVar(&o.ProbeAddress, "health-probe-bind-address", disabledAddress,
		"address for /readyz and /healthz, such as :8098; 0 turns them off")
	flags.Int64Var(&o.MaxResendBytes, "max-resend-bytes", 1<<20,
		"largest request body kept for a resend; larger ones are streamed and sent once")
	flags.DurationVar(&o.MaxWait, "max-wait", workload.DefaultMaxWait, "longest wait for a new token")
	flags.DurationVar(&o.ShutdownTimeout, "shutdown-timeout", 20*time.Second,
		"time that open requests and streams get to finish after SIGTERM")
}

func (o *Options) validate() error {
	switch {
	case o.TokenDir == "" && o.Secret == "":
		return errors.New("there is no token to add: set --secret namespace/name or --token-dir")
	case o.TokenDir != "" && o.Secret != "":
		return errors.New("--secret and --token-dir are both set: keep one")
	case o.TokenDir != "" && o.Kubeconfig != "":
		return errors.New("--kubeconfig has no effect with --token-dir: remove it, or use --secret")
	case o.Listen == "":
		// net.Listen would take this for every interface.
		return errors.New("--listen is empty: give host:port, such as 127.0.0.1:8099")
	case o.ProbeAddress == "":
		return errors.New("--health-probe-bind-address is empty: give host:port, or 0 to turn the probes off")
	case o.MaxResendBytes < 0:
		return errors.New("--max-resend-bytes is negative: give a size, or 0 to keep no bodies")
	case o.MaxWait <= 0:
		return errors.New("--max-wait is not positive: give a duration such as 15s")
	case o.ShutdownTimeout < 0:
		return errors.New("--shutdown-timeout is negative: give a duration such as 20s")
	}
	return nil
}

// upstreamURL does not quote the flag in errors, because a pasted URL may hold a credential.
func (o *Options) upstreamURL() (*url.URL, error) {
	if o.Upstream == "" {
		return nil, errors.New("--upstream is missing: give the API's URL, such as https://api.example.com")
	}
	u, err := url.Parse(o.Upstream)
	switch {
	case err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Hostname() == "" || strings.Contains(u.Host, "*"):
		return nil, errors.New("--upstream is not an https or http URL: write it like https://api.example.com")
	case u.User != nil || u.RawQuery != "" || u.Fragment != "":
		return nil, errors.New("--upstream has a user, query or fragment: give only the scheme, host and path")
	}
	return u, nil
}
