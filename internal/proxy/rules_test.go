package proxy

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	. "github.com/onsi/gomega"
)

// statusOf writes the call's method and path to the proxy exactly as they are given.
func (r *rig) statusOf(call string) int {
	connection, err := new(net.Dialer).DialContext(r.ctx, "tcp", strings.TrimPrefix(r.url, "http://"))
	r.Expect(err).NotTo(HaveOccurred())
	defer func() { _ = connection.Close() }()
	_, _ = fmt.Fprintf(connection, "%s HTTP/1.0\r\n\r\n", call)
	resp, err := http.ReadResponse(bufio.NewReader(connection), nil)
	r.Expect(err).NotTo(HaveOccurred())
	_ = resp.Body.Close()
	return resp.StatusCode
}

var waysToGoUp = []string{
	"../", "%2e%2e/", ".%2E/", "..%2f", "..%2F", `..\`, "..%5c", "..;/", "..;a=b/", "..%3B/", "%252e%252e/", "..%252f", "..%20/", "..%00",
	"a/../../", "a%2F..%2F..%2F", "./../", "%25%32%65%25%32%65/", "%252%65./", "..%25%32%66", ".%25%32%35%25%33%32%25%36%35/",
}

func TestAPathCannotLeaveTheUpstreams(t *testing.T) {
	r := newRig(t, echoTarget, "--upstream=ORIGIN/v1/projects/7")
	for _, up := range waysToGoUp {
		r.Expect(r.statusOf("GET /"+up+"8/keys")).To(Equal(403), up)
		r.Expect(r.statusOf("GET "+r.api.URL+"/v1/projects/7/"+up+"8/keys")).To(Equal(403), up)
	}
	for _, path := range []string{"/keys", "/.well-known/a", "/compare/a...b", "/..a", "/a../b", "/a%2Fb", "/100%25", "/a;b", "/a?b=../c"} {
		r.Expect(r.statusOf("GET "+path)).To(Equal(200), path)
	}
}

func TestOnlyTheListedCallsPassHoweverThePathIsSpelt(t *testing.T) {
	r := newRig(t, echoTarget, "--upstream=ORIGIN",
		"--allow=GET /repos/acme/,POST /repos/acme/{repo}/issues,/user,GET /{owner}/acme/x,GET /projects/acme%2Fshop/,GET /{$}")
	for _, call := range []string{
		"GET /repos/acme/", "GET /repos/acme/a/b?c=d", "HEAD /repos/acme/a", "GET /repos/%61cme/a", "GET /repos/acme/a%2Fb",
		"POST /repos/acme/shop/issues", "DELETE /user", "GET /projects/acme%2fshop/issues", "GET /",
	} {
		r.Expect(r.statusOf(call)).To(Equal(200), call)
	}
	refused := []string{
		"GET /repos/other/a", "GET /repos/acme", "GET /repos/acme-evil/a", "GET /repos/ACME/a", "GET /repos%2Facme/a", "GET //repos/acme/a",
		"DELETE /repos/acme/a", "get /repos/acme/a", "GET /user/keys", "GET /user/", "GET /projects/acme/shop/issues", "GET /other?/repos/acme/",
		"POST /repos/acme/shop%2Fhooks/issues", "POST /repos/acme/;a/issues", "POST /repos/acme/%2e/issues", "POST /repos/acme//issues",
		"GET " + r.api.URL + "/repos/other/a", "GET /repos/acme/..",
	}
	for _, up := range waysToGoUp {
		refused = append(refused, "GET /repos/acme/"+up+"other/a")
	}
	for _, call := range refused {
		r.Expect(r.statusOf(call)).To(Equal(403), call)
	}
	for _, header := range overrideHeaders {
		r.Expect(r.send("GET", "/repos/acme/a", nil, header, "DELETE").Header.Get(errorHeader)).To(Equal("CALL_NOT_ALLOWED"))
	}
}

func TestRulesAreComparedWithTheWholePathAtTheAPI(t *testing.T) {
	r := newRig(t, echoTarget, "--allow=GET /v1/a")
	r.Expect([]int{r.statusOf("GET /a"), r.statusOf("GET /v1/a")}).To(Equal([]int{200, 403}))
	r = newRig(t, echoTarget, "--allow=POST /v1", "--mcp")
	r.Expect([]int{r.statusOf("POST /mcp"), r.statusOf("POST /admin"), r.statusOf("POST " + baseAlias + "/admin")}).To(Equal([]int{200, 403, 403}))
}

func TestRefusalsAreLoggedAndOtherCallsOnRequest(t *testing.T) {
	for flag, logsCalls := range map[string]bool{"--log-calls": true, "--log-calls=false": false} {
		r := newRig(t, echoTarget, "--upstream=ORIGIN/s3cret", "--allow=/s3cret/a/", flag)
		r.send("GET", "/a/token-1;session=s3cret?key=s3cret", nil, "Cookie", "s3cret")
		r.send("DELETE", "/b?key=s3cret", nil)
		log := string(r.log.Contents())
		r.Expect(log).To(ContainSubstring(`msg="Call refused" method=DELETE path=/b code=CALL_NOT_ALLOWED`))
		r.Expect(strings.Contains(log, "path=/a/REDACTED status=200")).To(Equal(logsCalls), log)
		r.Expect(log).NotTo(MatchRegexp("s3cret|token-1"))
	}
}

func TestAnotherSitesWebPageGetsNoToken(t *testing.T) {
	plain, mcp := newRig(t, echoTarget), newRig(t, echoTarget, "--mcp")
	for _, c := range []struct {
		origin, site string
		plain, mcp   int
	}{
		{"", "", 200, 200},
		{"", "same-origin", 200, 200},
		{"", "cross-site", 403, 403},
		{"https://other.test", "", 200, 403},
		{"null", "", 200, 403},
		{"http://localhost.other.test", "same-origin", 200, 403},
		{"http://localhost:6274", "cross-site", 403, 200},
	} {
		headers := []string{"Origin", c.origin, "Sec-Fetch-Site", c.site}
		plain.Expect(plain.send("POST", "/", nil, headers...).Status).To(Equal(c.plain), "%+v", c)
		mcp.Expect(mcp.send("POST", "/", nil, headers...).Status).To(Equal(c.mcp), "%+v", c)
	}
}
