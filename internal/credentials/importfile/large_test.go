package importfile_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/credentials/importfile"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/test/fake"
)

func TestALargeFileGivesItsTokens(t *testing.T) {
	bodies := fake.LargeBodies("new-access", "new-refresh")
	// In a file, several refresh tokens are ambiguous.
	delete(bodies, "other tokens")
	numbers := `{"a":[` + strings.Repeat("1,", 30_000) + `1],"access_token":"new-access","refresh_token":"new-refresh"}`
	bodies["with headers"] = "HTTP/2 200\n\n" + numbers
	bodies["after a prompt"] = "$ login\n" + numbers
	bodies["lines of JSON"] = strings.Repeat("{\"a\":[1,2,3]}\n", 5_000) + `{"access_token":"new-access","refresh_token":"new-refresh"}`
	for shape, body := range bodies {
		found, problem := importOf("session.json", body)
		g := NewWithT(t)
		g.Expect(problem).NotTo(HaveOccurred(), shape)
		g.Expect(found.Tokens).To(Equal(refresh.Tokens{Access: "new-access", Refresh: "new-refresh"}), shape)
	}
}

func TestALargeFileHidesNoSecondToken(t *testing.T) {
	filler := strings.Repeat(`{"a":1},`, 5_000)
	_, problem := importOf("session.json", `{"log":[{"refresh_token":"spent-token"},`+filler+`{"refresh_token":"newer-token"}]}`)
	NewWithT(t).Expect(problem).To(MatchError(ContainSubstring("ambiguous")))
}

func TestAFileWithTooManyValuesForItsParserIsRefused(t *testing.T) {
	for _, text := range []string{
		"refresh_token: abc\nids: [" + strings.Repeat("1,", 30_000) + "1]",
		"Cookie: " + strings.Repeat("a=1; ", 25_000) + "refresh_token=abc",
		"a: &a " + strings.Repeat("x", 3000) + "\nb: [" + strings.Repeat("*a,", 100) + "1]\nrefresh_token: abc",
	} {
		_, problem := importOf("session.json", text)
		NewWithT(t).Expect(problem).To(MatchError(ContainSubstring("too many values to search. Give only the refresh token")))
	}
}

func TestSession_RefusesALongLogOfRotations(t *testing.T) {
	var log strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&log, `{"access_token":"a%d","refresh_token":"r%d","expires_in":60,"scope":["a","b","c","d","e","f"]}`+"\n", i, i)
	}
	_, problem := importOf("session.json", log.String())
	NewWithT(t).Expect(problem).To(MatchError(ContainSubstring("ambiguous")))
}

// BenchmarkSession reads files that are made to be slow, at two sizes. Ten times the size should cost ten times as much. Lines are
// long enough for the larger file to stay within the limit on lines.
func BenchmarkSession(b *testing.B) {
	long := strings.Repeat("x", 100)
	for shape, parts := range map[string][3]string{
		"YAML with comment marks": {"", `a#: {path: /*, b: "` + long + long + "\"}\n", "refresh_token: r"},
		"YAML aliases":            {"a: &a " + strings.Repeat(long, 30) + "\n", "b#" + long + ": *a\n", "refresh_token: r"},
		"settings":                {"", "a#=" + long + "\n", "refresh_token=r"},
		"continued lines":         {"a=", long + "#\\\n", "\nrefresh_token=r"},
		"open quotes":             {"", `a#="""'` + long + "\n", "refresh_token=r"},
		"cookies":                 {"Cookie: ", "a#.0=%7B" + long + "; ", "refresh_token=r"},
		"headers":                 {"HTTP/2 200\n", "Set-Cookie: a#=" + long + "\n", "\n" + session},
		"open comments":           {"{", ` /* "#" '`, "}"},
		"JSON Lines":              {"", `{"refresh_token":"#"}` + "\n", ""},
		"names like tokens":       {"{", `"token#_exp":1,`, `"refresh_token":"r"}`},
		"encoded values":          {`{"a":[`, `"%7B%22a%22%3A#%7D",`, `1],"refresh_token":"r"}`},
		"deep objects":            {strings.Repeat(`{"a":`, 20) + "[", "#,", `{"refresh_token":"r"}]` + strings.Repeat("}", 20)},
		"curl":                    {"curl", " -H 'a#: " + long + "' \\\n", " -b refresh_token=r"},
		"JSON after a remark":     {"note\n{", `'a#': '` + long + "',\n", "'access_token': 'a', 'refresh_token': 'r'}\n$"},
		"a form":                  {"", "a#=1&", "refresh_token=r"},
		"XML":                     {"<r>", "<i>#</i>", "<refresh_token>r</refresh_token></r>"},
	} {
		for _, size := range []int{100 << 10, 1023 << 10} {
			text := []byte(parts[0])
			for i := 0; len(text) < size; i++ {
				text = append(text, strings.Replace(parts[1], "#", strconv.Itoa(i), 1)...)
			}
			text = append(text, parts[2]...)
			b.Run(fmt.Sprintf("%s/%dKiB", shape, size>>10), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					_, _ = importfile.Session(text, extract.Paths{})
				}
			})
		}
	}
}
