package response_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/provider/response"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
	"github.com/authsession/authsession/test/fake"
)

func TestALargeReplyGivesItsTokens(t *testing.T) {
	for shape, body := range fake.LargeBodies("new-access", "new-refresh") {
		g := NewWithT(t)
		result := read(http.StatusOK, body, refreshing)
		g.Expect(result.Outcome).To(Equal(refresh.Succeeded), shape)
		g.Expect(result.Tokens).To(Equal(refresh.Tokens{Access: "new-access", Refresh: "new-refresh"}), shape)
	}
}

func TestTheSpecsPathsHoldInALargeReply(t *testing.T) {
	numbers := strings.Repeat("1,", 20_000)
	body := `{"items":[` + strings.Repeat("0,", 100) + `{"token":"wanted"},{"token":"other"},` + numbers + `1],"org":{"ids":[` + numbers + `1],"name":"shop"}}`
	result := read(http.StatusOK, body, func(r *response.Response) {
		r.Paths.AccessToken, r.Paths.Extra = "items.100.token", map[string]v1alpha1.FieldPath{"org": "org.name"}
	})
	g := NewWithT(t)
	g.Expect(result.Tokens.Access).To(Equal(token.Value("wanted")))
	g.Expect(result.Extra).To(Equal(map[string]token.Value{"org": "shop"}))
}

// BenchmarkRead reads replies that are made to be slow, at two sizes. Ten times the size should cost ten times as much.
func BenchmarkRead(b *testing.B) {
	const tokens = `"access_token":"a","refresh_token":"r"`
	for shape, parts := range map[string][3]string{
		"empty objects":     {`{"a":[`, "{},", `1],` + tokens + "}"},
		"names like tokens": {"{", `"token#_exp":1,`, tokens + "}"},
		"other tokens":      {`{"a":[`, `{"refresh_token":"#"},`, `1],` + tokens + "}"},
		"quoted objects":    {`{"a":[`, `"{\"a\":#}",`, `1],` + tokens + "}"},
		"deep objects":      {strings.Repeat(`{"a":`, 20) + "[", "#,", "{" + tokens + "}]" + strings.Repeat("}", 20)},
		"a long name":       {`{"access_token":"a","` + strings.Repeat("a_", 25_000) + `":[`, `"v#",`, "1]}"},
		"open brackets":     {"", "[", ""},
		"open quotes":       {"{", `"a#":"\"`, ""},
		"a form":            {"", "a#=1&", "access_token=a&refresh_token=r"},
		"XML":               {"<r>", "<i>#</i>", "<access_token>a</access_token></r>"},
	} {
		for _, size := range []int{100 << 10, 1023 << 10} {
			body := []byte(parts[0])
			for i := 0; len(body) < size; i++ {
				body = append(body, strings.Replace(parts[1], "#", strconv.Itoa(i), 1)...)
			}
			reply := response.Response{Reply: extract.Reply{Status: http.StatusOK, Sent: sentToken}, Body: append(body, parts[2]...)}
			b.Run(fmt.Sprintf("%s/%dKiB", shape, size>>10), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					response.Read(reply)
				}
			})
		}
	}
}
