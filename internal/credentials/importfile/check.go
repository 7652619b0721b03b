package importfile

import (
	"regexp"
	"strings"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// flaw is a reason why a value is not one whole token.
type flaw struct {
	reason  string
	applies func(value string) bool
}

func matches(pattern string) func(string) bool { return regexp.MustCompile(pattern).MatchString }

const isStandIn = "is a placeholder or a variable, or has been masked"

// Real tokens are full of marks, as in v^1.1#i^1#..., 1//0g... and M.C5_BAY.-Cx!...*...$$, and some end in @.
var tokenFlaws = []flaw{
	{"has a space or a line break in it", matches(`\s`)},
	// A long token that is no JWT may have three dots by chance.
	{"has been shortened with dots", matches(`…|\.{3}$|^eyJ.*\.{3}|^.{0,24}\.{3}.{0,24}$`)},
	{isStandIn, extract.IsPlaceholder},
	{isStandIn, matches(`^\$[A-Za-z_]\w*$|^\$[({]|^[{#]\{|^\[.*\]$|\*{4}|\*{3}$`)},
	{"has quotes, a backslash, angle brackets or characters that are not ASCII", matches("[^!-~]|[\"'`\\\\<>]")},
	{"has no letter or digit", matches(`^[^A-Za-z\d]+$`)},
	{"ends in %, which zsh prints after output that has no final line break", matches(`%$`)},
	{"ends in a comma or a semicolon", matches(`[,;]$`)},
	{"ends in a shell's prompt", matches(`\w@[\w.-]+:[~/].*[$#]$|sh-\d\.\d[$#]$`)},
	{"is still encrypted", matches(`^(ENC[\[(]|encrypted:|\{cipher\})`)},
	{"is a URL, or a reference to a secret store", matches(`://|^vault:[\w-]+/|^arn:aws|^/(run|var|etc)/`)},
}

// bareFlaws count only for a text that gives no name to its token.
var bareFlaws = []flaw{
	// One of the columns may be a password.
	{"has a comma or a semicolon, like a row of a table or a list of cookies", matches(`[,;]`)},
	{"has an email address in it", matches(`\w@[A-Za-z0-9-]+\.[A-Za-z]{2}`)},
	{"looks like the name of a file, and not its content", matches(`^(\.\.?|~)/|\.(json|txt|ya?ml|env)$`)},
	// A name that mixes digits with both letter cases is more likely base64, and its equals sign padding.
	{"looks like a setting, or the name of one", matches(`^([A-Za-z_.-]+\d?|[a-z\d]*[_.-][a-z\d_.-]*|[A-Z\d]*[_.-][A-Z\d_.-]*)=[\w%/+{\[-]|` +
		`&[a-z_]+=|^\W*[\w.-]*(?i:token|password|secret)[:=]([^=]|$)|^(?i:[\W_]*refresh[\W_]*token[\W_]*)$`)},
	{"is JSON in an encoding", func(text string) bool { content, _ := decodeValue(text, true); return content != "" }},
}

var (
	// The next setting may be a password. It has no separator before it if it was appended to a file with no final line break.
	runsOn = flaw{"runs on into another setting", matches(`([;,&][A-Za-z_][\w.]{2,}|[A-Z]{2,}_[A-Z_]+|(?i:password|secret|token))=[^=]`)}
	leaks  = flaw{"seems to have a refresh token in it, which workloads must not get", matches(`(?i)refresh[\W_]*token`)}
)

// flawOf returns the reason of the first flaw that applies, or "". It tries those that every token must be free of first.
func flawOf(value string, more ...flaw) string {
	for _, flaws := range [][]flaw{tokenFlaws, more} {
		for _, flaw := range flaws {
			if flaw.applies(value) {
				return flaw.reason
			}
		}
	}
	return ""
}

// checked is the last step for every import. anyRefreshToken is set if the input leaves no doubt where that token begins and ends.
func checked(found refresh.Import, anyRefreshToken bool) (refresh.Import, *refresh.Problem) {
	if problem := checkStorable(found); problem != nil {
		return refresh.Import{}, problem
	}
	if reason := flawOf(string(found.Refresh), runsOn); reason != "" && !anyRefreshToken {
		return refresh.Import{}, invalid("holds a refresh token that %s. Copy it again, whole and by itself. %s", reason, giveAsIs)
	}
	for _, published := range []token.Value{found.Access, found.ID} {
		if reason := flawOf(strings.TrimPrefix(string(published), "Bearer "), leaks); reason != "" {
			return refresh.Import{}, invalid("holds an access token or ID token that %s. Copy it again, or give only the refresh token.", reason)
		}
	}
	return found, nil
}

func checkStorable(found refresh.Import) *refresh.Problem {
	for _, value := range []token.Value{found.Refresh, found.Access, found.ID, token.Value(found.Type)} {
		if !extract.Usable(value) {
			return invalid("holds a token that has several lines or control characters, or is over %d KiB. "+
				"Save it again, as one line of UTF-8 text.", extract.MaxTokenSize>>10)
		}
	}
	return nil
}
