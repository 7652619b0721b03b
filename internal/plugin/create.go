package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
)

const (
	dryRunNone   = "none"
	dryRunClient = "client"
	dryRunServer = "server"
)

type createOptions struct {
	url, issuer, preset, dryRun                            string
	authorizationURL, tokenURL                             string
	secretName, clientID, clientSecret, clientAuth, caName string
	scopes                                                 []string
	// resource is nil unless the flag is given, since "" has a meaning of its own.
	resource                     *string
	allowHTTP, allowUnlistedPKCE bool
}

func (p *plugin) createCommand() *cobra.Command {
	var options createOptions
	var resource string
	command := &cobra.Command{
		Use:   "create NAME [--url URL] [--issuer URL] [--preset PRESET]",
		Short: "Create an AuthSession from a server's URL, or from a preset",
		Long: `With --url, ask an MCP server or an OAuth or OpenID Connect issuer about itself, and create an AuthSession for it.
With --issuer alone, ask that issuer. With --preset, start from a sample. Then say what to set up at the provider, and
what to run next.

It stops if an MCP server's metadata fails a check. --issuer, --resource and --allow-unlisted-pkce each waive one.

The presets are ` + strings.Join(presetNames(), ", ") + ".",
		Example: `  # A remote MCP server
  kubectl authsession create tracker --url https://mcp.example.com/mcp

  # An OAuth 2 server with no metadata
  kubectl authsession create crm --preset oauth2 --client-id 4f1c \
    --authorization-url https://crm.example.com/authorize --token-url https://crm.example.com/token

  # A manifest for Git
  kubectl authsession create ci --preset gitlab --client-id 4f1c --dry-run=client -o yaml > ci.yaml`,
		Args:              oneName,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(command *cobra.Command, args []string) error {
			if command.Flags().Changed("resource") {
				options.resource = &resource
			}
			return p.create(command.Context(), bareName(args[0]), options)
		},
	}
	flags := command.Flags()
	flags.StringVar(&options.url, "url", "", "The URL of an MCP server or of an issuer. With --preset, the URL in place of the preset's")
	flags.StringVar(&options.issuer, "issuer", "",
		"An OAuth or OpenID Connect issuer, also in place of a preset's. "+
			"For an MCP server, the authorization server to use, even if its metadata has another issuer")
	flags.StringVar(&resource, "resource", "", `For an MCP server, the resource to ask tokens for, or "" for none (default: its own)`)
	flags.BoolVar(&options.allowUnlistedPKCE, "allow-unlisted-pkce", false,
		"For an MCP server, accept an authorization server whose metadata does not list PKCE")
	flags.StringVar(&options.authorizationURL, "authorization-url", "", "With --preset oauth2, the authorization endpoint")
	flags.StringVar(&options.tokenURL, "token-url", "", "With --preset oauth2, the token endpoint")
	flags.StringVar(&options.preset, "preset", "", "The sample to start from, such as gitlab")
	flags.StringVar(&options.secretName, "secret-name", "", "The token Secret (default: NAME-token)")
	flags.StringVar(&options.clientID, "client-id", "", "The client that you have registered at the provider")
	flags.StringVar(&options.clientSecret, "client-secret-name", "",
		"The Secret whose key client_secret has that client's secret (default: NAME-client, if one is needed)")
	flags.StringVar(&options.clientAuth, "client-auth", "",
		"Basic, Post, or None for a client with no secret (default: what the provider lists)")
	flags.StringSliceVar(&options.scopes, "scopes", nil, "The scopes to ask for, with commas between them")
	flags.StringVar(&options.caName, "ca-configmap", "", "The ConfigMap whose key ca.crt has the provider's private CA")
	flags.BoolVar(&options.allowHTTP, "allow-http", false, "Allow http:// URLs, over which tokens travel unencrypted")
	flags.StringVar(&options.dryRun, "dry-run", dryRunNone,
		"With client, only print the AuthSession. With server, have it checked and not stored")
	p.addOutputFlag(command)
	completeFlag(command, "preset", cobra.FixedCompletions(presetNames(), cobra.ShellCompDirectiveNoFileComp))
	return command
}

func (o *createOptions) check() error {
	auth := v1alpha1.ClientAuth(o.clientAuth)
	hasSecret := o.clientSecret != "" || auth == v1alpha1.ClientAuthBasic || auth == v1alpha1.ClientAuthPost
	switch {
	case o.url == "" && o.issuer == "" && o.preset == "":
		return errors.New("give the server's URL as --url, or a --preset; `kubectl authsession create --help` lists the presets")
	case !slices.Contains([]string{dryRunNone, dryRunClient, dryRunServer}, o.dryRun):
		return errors.New("--dry-run takes none, client or server")
	case !slices.Contains([]v1alpha1.ClientAuth{"", v1alpha1.ClientAuthBasic, v1alpha1.ClientAuthPost, v1alpha1.ClientAuthNone}, auth):
		return errors.New("--client-auth takes Basic, Post or None")
	case hasSecret && o.clientID == "" && o.preset == "":
		return errors.New("--client-secret-name and --client-auth Basic or Post are about a client of yours: add --client-id")
	case o.clientSecret != "" && auth == v1alpha1.ClientAuthNone:
		return errors.New("a client with --client-auth None has no secret: leave out --client-secret-name")
	case o.setsEndpoints() && o.preset == "":
		return errors.New("--authorization-url and --token-url are for a server with no metadata: add --preset oauth2")
	case o.waivesMCPChecks() && o.url == "" && o.preset == "":
		return errors.New("--resource and --allow-unlisted-pkce are for an MCP server: add its --url")
	}
	return cmp.Or(o.checkURL("--url", o.url), o.checkURL("--issuer", o.issuer),
		o.checkURL("--authorization-url", o.authorizationURL), o.checkURL("--token-url", o.tokenURL))
}

func (o *createOptions) setsEndpoints() bool { return o.authorizationURL != "" || o.tokenURL != "" }

func (o *createOptions) waivesMCPChecks() bool { return o.resource != nil || o.allowUnlistedPKCE }

// mcpSpec returns what the flags say about an MCP server.
func (o *createOptions) mcpSpec() *v1alpha1.MCPProvider {
	return &v1alpha1.MCPProvider{
		URL: v1alpha1.URL(o.url), Issuer: v1alpha1.URL(o.issuer), Resource: o.resource, AllowUnlistedPKCE: o.allowUnlistedPKCE,
	}
}

func (o *createOptions) checkURL(flag, address string) error {
	switch {
	case address == "":
		return nil
	case !isWholeURL(address):
		return fmt.Errorf("%s is not a whole URL with no user name or fragment: write it like https://mcp.example.com/mcp", flag)
	case strings.HasPrefix(strings.ToLower(address), "http:") && !o.allowHTTP:
		return errors.New("http:// would send tokens unencrypted: use https://, or add --allow-http")
	default:
		return nil
	}
}

func isWholeURL(address string) bool {
	parsed, err := url.Parse(address)
	if err != nil || strings.ContainsAny(address, "# ") {
		return false
	}
	isHTTP := parsed.Scheme == "https" || parsed.Scheme == "http"
	return isHTTP && parsed.Host != "" && parsed.User == nil
}

// draft is an AuthSession that is yet to be created, and the text that says how to go on from there.
type draft struct {
	v1alpha1.AuthSession
	notes, commands []string
	// preset is the text of the sample, if there is one.
	preset string
}

func (p *plugin) create(ctx context.Context, name string, options createOptions) error {
	if err := options.check(); err != nil {
		return err
	}
	d := &draft{}
	if options.preset != "" {
		if err := d.readPreset(options.preset, name); err != nil {
			return err
		}
	}
	d.APIVersion, d.Kind, d.Name, d.Namespace = v1alpha1.GroupVersion.String(), v1alpha1.Kind, name, *p.kubeFlags.Namespace
	d.Spec.SecretName = v1alpha1.ObjectName(cmp.Or(options.secretName, name+"-token"))
	if options.allowHTTP || options.url != "" || options.issuer != "" {
		// A preset for a local server allows HTTP, which must not carry over to the user's own URL.
		d.Spec.Provider.AllowHTTP = options.allowHTTP
	}
	if options.caName != "" {
		d.Spec.Provider.CABundleRef = &v1alpha1.CABundleRef{Name: v1alpha1.ObjectName(options.caName)}
	}
	var err error
	if options.preset == "" {
		err = p.fillFromServer(ctx, d, options)
	} else {
		err = d.fillPreset(options)
	}
	if err != nil {
		return err
	}
	if options.caName != "" && d.Spec.Proxy != nil {
		d.notes = append(d.notes, "A labelled pod's proxy must trust the private CA too. Mount the ConfigMap "+options.caName+
			" in the pod's first container, and set that container's SSL_CERT_FILE to the path of its ca.crt.")
	}
	if err := p.store(ctx, d, options.dryRun); err != nil {
		return err
	}
	p.tellNextSteps(d)
	return nil
}

func (d *draft) setClient(options createOptions) error {
	client, auth := d.Spec.Provider.Client(), v1alpha1.ClientAuth(options.clientAuth)
	if client == nil {
		if options.clientID+options.clientSecret+options.clientAuth != "" || options.scopes != nil {
			return errors.New("this preset has no OAuth client: leave out --client-id, --client-secret-name, --client-auth and --scopes")
		}
		return nil
	}
	client.ClientID, client.ClientAuth = cmp.Or(options.clientID, client.ClientID), cmp.Or(auth, client.ClientAuth)
	if options.scopes != nil {
		client.Scopes = options.scopes
	}
	lacksSecret := auth != "" && client.ClientSecretRef == nil
	switch {
	case auth == v1alpha1.ClientAuthNone:
		d.setClientSecret(nil)
	case options.clientSecret != "" || lacksSecret:
		d.setClientSecret(&v1alpha1.SecretKeyRef{Name: v1alpha1.ObjectName(cmp.Or(options.clientSecret, d.Name+"-client"))})
	}
	return nil
}

// setClientSecret also replaces the command that creates the Secret.
func (d *draft) setClientSecret(ref *v1alpha1.SecretKeyRef) {
	const fromFile = "--from-file=client_secret"
	d.Spec.Provider.Client().ClientSecretRef = ref
	d.commands = slices.DeleteFunc(d.commands, func(command string) bool { return strings.HasSuffix(command, fromFile) })
	if ref != nil {
		d.commands = slices.Insert(d.commands, 0, fmt.Sprintf("kubectl create secret generic %s %s", ref.Name, fromFile))
	}
}

// store creates the AuthSession, unless it is a dry run, and prints the result as kubectl would.
func (p *plugin) store(ctx context.Context, d *draft, dryRun string) error {
	result, unfilled := d.DeepCopy(), d.placeholders()
	switch {
	case dryRun == dryRunClient && len(unfilled) > 0:
		d.notes = append(d.notes, "In the manifest, replace "+strings.Join(unfilled, ", ")+".")
	case len(unfilled) > 0:
		return fmt.Errorf("the preset still has %s: give the client as --client-id and the server as %s, "+
			"or print it with --dry-run=client -o yaml, fill it in and apply it", strings.Join(unfilled, ", "), d.urlFlags())
	case dryRun != dryRunClient:
		cluster, namespace, err := p.connect()
		if err != nil {
			return err
		}
		// Without this, an older CRD would drop a field that it does not know.
		options := []client.CreateOption{client.FieldValidation("Strict")}
		result.Namespace = namespace
		if dryRun == dryRunServer {
			options = append(options, client.DryRunAll)
		}
		if err := cluster.Create(ctx, result, options...); apierrors.IsAlreadyExists(err) {
			return fmt.Errorf("the namespace %s has an AuthSession %s already: choose another name, "+
				"or first run `kubectl delete authsession %[2]s -n %[1]s`", namespace, d.Name)
		} else if err != nil {
			return explain(err)
		}
		result.TypeMeta, result.ManagedFields = d.TypeMeta, nil
	}
	suffix := map[string]string{dryRunClient: " (dry run)", dryRunServer: " (server dry run)"}[dryRun]
	return p.print(result, fmt.Sprintf("authsession.%s/%s created%s\n", v1alpha1.GroupVersion.Group, d.Name, suffix))
}

func (p *plugin) tellNextSteps(d *draft) {
	p.tell("\n%s", strings.Join(d.notes, "\n"))
	if len(d.commands) > 0 {
		p.tell("\nNext, run:")
	}
	for _, command := range d.commands {
		if d.Namespace != "" {
			command += " -n " + d.Namespace
		}
		p.tell("  %s", command)
	}
}
