package plugin

import (
	"crypto/rand"
	"encoding/json"
	"io"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// fixture is one test's session, and a provider of its own.
type fixture struct {
	*WithT
	t                *testing.T
	provider         *fake.Provider
	namespace, name  string
	kubeconfig, path string
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{
		WithT: NewWithT(t), t: t, provider: fake.New(fake.Options{}),
		namespace: sharedNamespace, name: uniqueName(), kubeconfig: cluster.Kubeconfig, path: t.TempDir(),
	}
	t.Cleanup(f.provider.Close)
	return f
}

func uniqueName() string { return "bot-" + strings.ToLower(rand.Text()[:8]) }

// deadToken is new each time, since two sessions may not try one token at once.
func deadToken() string { return "dead-" + rand.Text() + fake.Marker }

func (f *fixture) withoutOperator() *fixture {
	var err error
	f.namespace, err = cluster.NewNamespace(ctx)
	f.Expect(err).NotTo(HaveOccurred())
	return f
}

// apply creates a session that waits for a login.
func (f *fixture) apply(provider v1alpha1.Provider, changes ...func(*v1alpha1.AuthSessionSpec)) {
	session := stack.NewSession(f.namespace, f.name, provider)
	// A loaded machine must not pass for a provider that is down.
	session.Spec.Login, session.Spec.Provider.Timeout = nil, "20s"
	for _, change := range changes {
		change(&session.Spec)
	}
	f.Expect(cluster.Create(ctx, session)).To(Succeed())
}

// activate creates a working session, and returns the tokens that it began with.
func (f *fixture) activate(provider v1alpha1.Provider) fake.Tokens {
	f.apply(provider)
	tokens := f.provider.Login()
	f.pipe(tokens.Refresh, "import", f.name).succeeds()
	return tokens
}

func (f *fixture) session() *v1alpha1.AuthSession {
	session := &v1alpha1.AuthSession{}
	f.Expect(cluster.Get(ctx, client.ObjectKey{Namespace: f.namespace, Name: f.name}, session)).To(Succeed())
	return session
}

func (f *fixture) phase() v1alpha1.Phase { return f.session().Status.Phase }

// secret returns nil if there is none.
func (f *fixture) secret(name string) *corev1.Secret {
	secret := &corev1.Secret{}
	if err := cluster.Get(ctx, client.ObjectKey{Namespace: f.namespace, Name: name}, secret); err != nil {
		f.Expect(client.IgnoreNotFound(err)).To(Succeed())
		return nil
	}
	return secret
}

// putSecret writes the Secret whose name is the session's and the suffix.
func (f *fixture) putSecret(suffix string, keysAndValues ...string) {
	f.Expect(cluster.Put(ctx, stack.NewSecret(f.namespace, f.name+suffix, keysAndValues...))).To(Succeed())
}

func (f *fixture) handover() *corev1.Secret { return f.secret(v1alpha1.HandoverSecretName(f.name)) }

func (f *fixture) published() string {
	return string(f.secret(f.name + "-token").Data[v1alpha1.AccessTokenKey])
}

// restrictTo has the commands that follow run as an account with only these rights, and returns its config.
func (f *fixture) restrictTo(rules ...rbacv1.PolicyRule) *rest.Config {
	name := metav1.ObjectMeta{Namespace: f.namespace, Name: uniqueName()}
	for _, object := range []client.Object{
		&corev1.ServiceAccount{ObjectMeta: name},
		&rbacv1.Role{ObjectMeta: name, Rules: rules},
		&rbacv1.RoleBinding{
			ObjectMeta: name, RoleRef: rbacv1.RoleRef{Kind: "Role", Name: name.Name},
			Subjects: []rbacv1.Subject{{Kind: rbacv1.ServiceAccountKind, Namespace: f.namespace, Name: name.Name}},
		},
	} {
		f.Expect(cluster.Create(ctx, object)).To(Succeed())
	}
	config, err := cluster.AccountConfig(ctx, f.namespace, name.Name)
	f.Expect(err).NotTo(HaveOccurred())
	f.kubeconfig, err = cluster.WriteKubeconfig(config)
	f.Expect(err).NotTo(HaveOccurred())
	// The API server learns of a binding a moment after it is stored.
	f.Eventually(func() int { return f.run("status", f.name).wait() }).Should(BeZero())
	return config
}

func onSessions(verbs ...string) rbacv1.PolicyRule {
	return rbacv1.PolicyRule{APIGroups: []string{v1alpha1.GroupVersion.Group}, Resources: []string{"authsessions"}, Verbs: verbs}
}

func onSecrets(verbs ...string) rbacv1.PolicyRule {
	return rbacv1.PolicyRule{APIGroups: []string{""}, Resources: []string{"secrets"}, Verbs: verbs}
}

// command is a run of the plugin.
type command struct {
	*fixture
	process        *exec.Cmd
	stdout, stderr stack.Log
	exited         chan struct{}
}

func (f *fixture) run(args ...string) *command { return f.pipe("", args...) }

func (f *fixture) pipe(stdin string, args ...string) *command {
	return f.start(strings.NewReader(stdin), program, append([]string{"-n", f.namespace}, args...)...)
}

func (f *fixture) start(stdin io.Reader, path string, args ...string) *command {
	c := &command{fixture: f, process: exec.CommandContext(f.t.Context(), path, args...), exited: make(chan struct{})}
	// No browser is on this PATH.
	c.process.Env = append(os.Environ(), "KUBECONFIG="+f.kubeconfig, "PATH="+f.path)
	c.process.Stdin, c.process.Stdout, c.process.Stderr = stdin, &c.stdout, &c.stderr
	f.Expect(c.process.Start()).To(Succeed())
	go func() {
		_ = c.process.Wait()
		close(c.exited)
	}()
	// The end of the test kills it.
	f.t.Cleanup(func() { <-c.exited })
	return c
}

// wait returns the exit code. Every run but that of token is checked for credentials.
func (c *command) wait() int {
	c.t.Helper()
	c.Eventually(c.exited).Should(BeClosed(), c.stderr.String)
	c.Expect(c.stderr.String()).NotTo(ContainSubstring(fake.Marker))
	if !slices.Contains(c.process.Args, "token") {
		c.Expect(c.stdout.String()).NotTo(ContainSubstring(fake.Marker))
	}
	return c.process.ProcessState.ExitCode()
}

// succeeds returns the standard output.
func (c *command) succeeds() string {
	c.t.Helper()
	c.Expect(c.wait()).To(BeZero(), c.stderr.String)
	return c.stdout.String()
}

func (c *command) failsWith(phrases ...string) {
	c.t.Helper()
	c.Expect(c.wait()).To(Equal(1), "%s%s", &c.stdout, &c.stderr)
	c.Expect(c.stdout.String()).To(BeEmpty())
	for _, phrase := range phrases {
		c.Expect(c.stderr.String()).To(ContainSubstring(phrase))
	}
}

// printedURL waits for the URL that a login asks the person to open.
func (c *command) printedURL() string {
	c.t.Helper()
	line := regexp.MustCompile(`\n  (http\S+)\n`)
	c.Eventually(c.stderr.String).Should(MatchRegexp(line.String()))
	return line.FindStringSubmatch(c.stderr.String())[1]
}

// replyOf returns the tokens as an OAuth server's reply.
func replyOf(tokens fake.Tokens, extra map[string]any) string {
	fields := map[string]any{"access_token": tokens.Access, "refresh_token": tokens.Refresh, "id_token": tokens.ID, "token_type": "Bearer", "expires_in": 3600}
	maps.Copy(fields, extra)
	encoded, _ := json.Marshal(fields)
	return string(encoded)
}
