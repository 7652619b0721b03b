package importfile

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

var (
	// isCurl matches a curl command, with or without a shell's prompt before it.
	isCurl = matches(`^([$% ]*|\S.*[$%#>] )curl(\.exe)? `)
	// commentOrContinuation matches a comment, or the mark with which bash, cmd or PowerShell continues a command or joins two.
	commentOrContinuation = regexp.MustCompile(`\n\s*#.*|[\\^\x60;&] *\n`)
	// escapedExclamation is how browsers write an exclamation mark for bash.
	escapedExclamation = strings.NewReplacer(`\u0021`, "!", `\041`, "!")
	// cmdEscape is how Windows' cmd escapes a character.
	cmdEscape = regexp.MustCompile(`(?s)\^(.)`)
)

// parseCurl reads the cookies of a browser's "Copy as cURL". The request's body is left alone: a refresh token that was sent
// in one is probably spent.
func parseCurl(text string, paths extract.Paths) (extract.Document, *refresh.Problem) {
	text = commentOrContinuation.ReplaceAllString(text, " ")
	if strings.Contains(text, `^"`) || strings.Contains(text, "^%^") {
		text = cmdEscape.ReplaceAllString(text, "$1")
	}
	if outsideWords := shellWord.ReplaceAllString(text, ""); strings.Contains(outsideWords, "\n") {
		return extract.Document{}, invalid("is a curl command with more lines after it. If the command has been run, " +
			"its cookie may be spent. Give only the reply, or only the command.")
	}
	var cookies []*http.Cookie
	previous := ""
	for _, word := range shellWord.FindAllString(text, maxLines) {
		word = unquote(escapedExclamation.Replace(strings.TrimPrefix(word, "$")))
		if header := cookieHeader.FindStringSubmatch(word); header != nil {
			cookies = append(cookies, splitCookies(header[2])...)
		} else if previous == "-b" || previous == "--cookie" {
			cookies = append(cookies, splitCookies(word)...)
		}
		previous = word
	}
	return cookieDocument(cookies, paths)
}
