//go:build interop

package interop

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/test/stack"
)

const (
	giteaUser, giteaPassword = "robot", "a-password-for-a-test"
	defaultRedirect          = "http://127.0.0.1:8000/callback"

	giteaSettings = `RUN_USER = %[4]s
[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = %[2]s
ROOT_URL = http://127.0.0.1:%[2]s/
OFFLINE_MODE = true
DISABLE_SSH = true
[database]
DB_TYPE = sqlite3
PATH = %[1]s/gitea.db
[security]
INSTALL_LOCK = true
[oauth2]
ACCESS_TOKEN_EXPIRATION_TIME = %[3]s
INVALIDATE_REFRESH_TOKENS = true
[cron.update_checker]
ENABLED = false
`
)

// serveGitea starts a Gitea with one user, who has the private repository site.
func (u *user) serveGitea() (origin string) {
	program, dir, address := u.condaProgram("gitea", "gitea"), u.t.TempDir(), stack.FreeAddress()
	_, port, _ := net.SplitHostPort(address)
	account, err := exec.CommandContext(ctx, "id", "-un").Output()
	u.Expect(err).NotTo(HaveOccurred())
	settings := fmt.Sprintf(giteaSettings, dir, port, shortSeconds, strings.TrimSpace(string(account)))
	if os.Geteuid() == 0 {
		// Tests run as root in a container, which Gitea allows only with this setting.
		settings = "I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true\n" + settings
	}
	u.Expect(os.WriteFile(filepath.Join(dir, "app.ini"), []byte(settings), 0o600)).To(Succeed())
	gitea := func(args ...string) *stack.Process {
		return u.start(program, append([]string{"--work-path", dir, "--config", filepath.Join(dir, "app.ini")}, args...), "HOME="+dir)
	}
	u.expectExit(gitea("migrate"), 0)
	u.expectExit(gitea("admin", "user", "create", "--username", giteaUser, "--password", giteaPassword, "--email", "robot@example.test",
		"--must-change-password=false"), 0)
	origin = "http://" + address
	u.awaitServer(gitea("web"), origin, "openid-configuration")
	u.postJSON(giteaAPI(origin)+"/user/repos", map[string]any{"name": "site", "private": true, "auto_init": true, "readme": "Default"}, new(any))
	return origin
}

func giteaAPI(origin string) string {
	return strings.Replace(origin, "://", "://"+giteaUser+":"+giteaPassword+"@", 1) + "/api/v1"
}

// addGiteaClient adds an application. Gitea allows a confidential one only that exact redirect URL.
func (u *user) addGiteaClient(origin, redirectURL string, confidential bool) (id string) {
	var client struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	u.postJSON(giteaAPI(origin)+"/user/applications/oauth2",
		map[string]any{"name": u.Namespace, "confidential_client": confidential, "redirect_uris": []string{redirectURL}}, &client)
	u.put("tracker-client", "client_secret", client.Secret)
	return client.ID
}

// logInAsTheStatusSays runs the command that the status of a logged-out session prints.
func (u *user) logInAsTheStatusSays() {
	command := regexp.MustCompile("`kubectl authsession login tracker([^`]*)`").FindStringSubmatch(u.plugin("status"))
	u.Expect(command).NotTo(BeNil())
	u.logIn(strings.Fields(command[1])...)
}

// withdrawGiteaGrants presses Revoke for each application on the user's settings page, which has no API.
func (u *user) withdrawGiteaGrants(origin string) {
	jar, err := cookiejar.New(nil)
	u.Expect(err).NotTo(HaveOccurred())
	visit := func(method, path string, form url.Values) string {
		request, err := http.NewRequestWithContext(ctx, method, origin+path, strings.NewReader(form.Encode()))
		u.Expect(err).NotTo(HaveOccurred())
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		response, err := (&http.Client{Jar: jar}).Do(request)
		u.Expect(err).NotTo(HaveOccurred())
		defer func() { _ = response.Body.Close() }()
		page, err := io.ReadAll(response.Body)
		u.Expect(err).NotTo(HaveOccurred())
		return string(page)
	}
	visit(http.MethodPost, "/user/login", url.Values{"user_name": {giteaUser}, "password": {giteaPassword}})
	page := visit(http.MethodGet, "/user/settings/applications", nil)
	csrf := regexp.MustCompile(`name="_csrf" value="([^"]+)"`).FindStringSubmatch(page)
	u.Expect(csrf).NotTo(BeNil())
	for _, path := range regexp.MustCompile(`/user/settings/applications/oauth2/\d+/revoke/\d+`).FindAllString(page, -1) {
		visit(http.MethodPost, path, url.Values{"_csrf": {csrf[1]}})
	}
}

func (u *user) git(script string) {
	dir := u.t.TempDir()
	shell := exec.CommandContext(ctx, "bash", "-ec", script)
	shell.Dir, shell.Env = dir, []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "GIT_TERMINAL_PROMPT=0"}
	output, err := shell.CombinedOutput()
	u.Expect(err).NotTo(HaveOccurred(), "%s", output)
	u.Expect(filepath.Join(dir, "site", "README.md")).To(BeARegularFile())
}

func TestGitea(t *testing.T) {
	u := newUser(t)
	origin := u.serveGitea()
	advice := u.plugin("create", "--preset", "gitea", "--issuer", origin, "--allow-http", "--client-id", u.addGiteaClient(origin, defaultRedirect, true))
	u.Expect(advice).To(ContainSubstring(defaultRedirect))
	u.logIn()
	u.plugin("logout")
	u.Expect(u.AccessToken()).To(BeEmpty())
	u.logInAsTheStatusSays()
	// Until here, no other login could have taken the port of the default redirect URL.
	t.Parallel()

	proxy := u.startProxy("--upstream", origin)
	u.Expect(stack.HTTPStatus(ctx, origin+"/api/v1/repos/robot/site")).To(Equal(http.StatusNotFound), "the repository is private")
	u.acrossThreeRotations(func() {
		u.Expect(stack.HTTPStatus(ctx, proxy+"/api/v1/repos/robot/site")).To(Equal(http.StatusOK))
		u.git("git clone " + proxy + "/robot/site.git")
	}, nil)

	u.plugin("refresh")
	mount := t.TempDir()
	u.Expect(os.WriteFile(filepath.Join(mount, "access_token"), []byte(u.AccessToken()), 0o600)).To(Succeed())
	recipe, err := stack.Recipe("tools.md", "git clone", "https://api.example.com/", origin+"/robot/", "https://api.example.com", origin, "/var/run/billing", mount)
	u.Expect(err).NotTo(HaveOccurred())
	u.git(recipe)
	u.plugin("logout")
	u.Expect(u.AccessToken()).To(BeEmpty())

	t.Run("a client with another redirect URL", func(t *testing.T) {
		u, redirect := newUser(t), freeURL("/done")
		u.plugin("create", "--issuer", origin, "--allow-http", "--client-id", u.addGiteaClient(origin, redirect, true))
		u.logIn("--redirect-url", redirect)
		u.plugin("logout")
		u.logInAsTheStatusSays()
	})

	t.Run("a public client whose scopes change", func(t *testing.T) {
		u := newUser(t)
		// Another test may hold the default port by now. Gitea allows a public client any port if its URL has none.
		id := u.addGiteaClient(origin, "http://127.0.0.1/callback", false)
		u.plugin("create", "--preset", "gitea", "--issuer", origin, "--allow-http", "--client-id", id, "--client-auth", "None")
		u.logIn()
		// Gitea keeps one grant for a user and a client, and refuses other scopes for it.
		u.Expect(u.Patch(ctx, `{"spec":{"provider":{"oidc":{"scopes":["read:user"]}}}}`)).To(Succeed())
		login, _ := u.tryLogin()
		u.expectExit(login, 1)
		u.Expect(login.Log.String()).To(And(ContainSubstring("a grant exists with different scope"), ContainSubstring("withdraw")))
		u.withdrawGiteaGrants(origin)
		u.logIn()
	})
}
