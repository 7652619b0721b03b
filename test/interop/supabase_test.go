//go:build interop

package interop

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/stack"
)

func TestSupabaseAuth(t *testing.T) {
	program, database := os.Getenv("SUPABASE_AUTH_BIN"), os.Getenv("SUPABASE_DATABASE_URL")
	if program == "" || database == "" {
		t.Skip("needs SUPABASE_AUTH_BIN, and SUPABASE_DATABASE_URL for a PostgreSQL on loopback with a schema auth on its search path")
	}
	t.Parallel()
	address := stack.FreeAddress()
	_, port, _ := net.SplitHostPort(address)
	base := "http://" + address
	server, err := stack.Start(program, nil, "DATABASE_URL="+database, "GOTRUE_DB_DRIVER=postgres", "GOTRUE_API_HOST=127.0.0.1", "PORT="+port,
		"GOTRUE_JWT_SECRET="+rand.Text()+rand.Text(), "GOTRUE_JWT_EXP=10", "GOTRUE_JWT_AUD=authenticated",
		"GOTRUE_MAILER_AUTOCONFIRM=true", "GOTRUE_SITE_URL="+base, "API_EXTERNAL_URL="+base)
	NewWithT(t).Expect(err).NotTo(HaveOccurred())
	t.Cleanup(server.Kill)
	send := func(method, path, bearer, body string) (status int, reply string) {
		request, _ := http.NewRequestWithContext(ctx, method, base+path, strings.NewReader(body))
		request.Header.Set("Authorization", "Bearer "+bearer)
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return 0, ""
		}
		defer func() { _ = response.Body.Close() }()
		content, _ := io.ReadAll(response.Body)
		return response.StatusCode, string(content)
	}
	valid := func(_, accessToken string) bool {
		status, _ := send(http.MethodGet, "/user", accessToken, "")
		return status == http.StatusOK
	}
	r := newTrial(t, func(_ context.Context, token string) (bool, error) { return valid("", token), nil })
	r.Eventually(stack.HTTPStatus).WithArguments(ctx, base+"/health").Should(Equal(http.StatusOK), server.Log.String)
	email, password := strings.ToLower(rand.Text())+"@example.com", rand.Text()
	credentials := `{"email":"` + email + `","password":"` + password + `"}`
	status, reply := send(http.MethodPost, "/signup", "", credentials)
	r.Expect(status).To(Equal(http.StatusOK))

	r.put("app-seed", v1alpha1.SessionKey, reply)
	r.apply(v1alpha1.Provider{AllowHTTP: true, Supabase: &v1alpha1.SupabaseProvider{URL: v1alpha1.URL(base), AuthPath: "/"}}, nil, "")
	r.Expect(r.expectRotations()).To(HaveLen(3))
	status, _ = send(http.MethodPost, "/logout?scope=global", r.AccessToken(), "")
	r.Expect(status).To(Equal(http.StatusNoContent))
	r.Eventually(r.Summary).Should(Equal("Expired RefreshTokenRejected"))

	r.put("login", "username", email, "password", "wrong")
	r.Expect(r.Patch(ctx, `{"spec":{"login":{"password":{"secretName":"login"}}}}`)).To(Succeed())
	r.Eventually(r.Summary).Should(Equal("LoginRequired LoginRefused"))
	r.put("login", "username", email, "password", password+"\n")
	r.Eventually(r.Summary).Should(Equal("Active"))

	_, other := send(http.MethodPost, "/token?grant_type=password", "", credentials)
	r.expectLogout(valid)
	r.Expect(valid("", strings.Split(other, `"`)[3])).To(BeTrue(), "the user's other session lives on")
}
