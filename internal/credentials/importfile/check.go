package importfile

import (
	"regexp"
	"strings"
	"unicode"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// Real tokens are full of marks, as in v^1.1#i^1#..., 1//0g... and M.C5_BAY.-Cx!...*...$$, and some end in @.
const (
	// tokenMarks may be in a token that a file gives a name to.
	tokenMarks = "-._~+/=:|!*$#^%@&?(){}[],;"
	// separators are the marks that a bare token may not have. They join the columns of a table, one of which may be a password.
	separators = ",;"
)

var (
	emailAddress = regexp.MustCompile(`\w@[A-Za-z0-9-]+\.[A-Za-z]{2}`)
	fileName     = regexp.MustCompile(`^(\.\.?|~)/|\.(json|txt|ya?ml|env)$`)
	// standIn matches a variable, a command, a template, or a token that has been masked.
	standIn = regexp.MustCompile(`^\$[A-Za-z_]\w*$|^\$[({]|^\{\{|^\[.*\]$|\*{4}`)
	// nextValue matches the start of another setting on the same line, which may be a password. It has no separator before it if
	// it was appended to a file with no final line break.
	nextValue = regexp.MustCompile(`([;,&][A-Za-z_][\w.]{2,}|[A-Z]{2,}_[A-Z_]+|(?i:password|secret|token))=[^=]`)
	// shortened matches a token as a log or a web page abbreviates it. A long one that is no JWT may have three dots by chance.
	shortened = regexp.MustCompile(`…|\.{3}$|^eyJ.*\.{3}|^.{0,24}\.{3}.{0,24}$`)
	// shellPrompt matches the end of bash's prompt, which follows output that has no final line break.
	shellPrompt = regexp.MustCompile(`\w@[\w.-]+:[~/].*[$#]$`)
	encrypted   = regexp.MustCompile(`^(ENC[\[(]|encrypted:|\{cipher\})`)
	// namedValue matches the start of a setting, a cookie or a form. A name that mixes digits with both letter cases is more
	// likely base64, and its equals sign padding.
	namedValue = regexp.MustCompile(`^([A-Za-z_.-]+\d?|[a-z\d]*[_.-][a-z\d_.-]*|[A-Z\d]*[_.-][A-Z\d_.-]*)=[\w%/+{\[-]|&[a-z_]+=|` +
		`^\W*[\w.-]*(?i:token|password|secret)[:=]([^=]|$)`)
)

// checked is the last step for every import. anyRefreshToken is set if the input leaves no doubt where that token begins and ends.
func checked(found refresh.Import, anyRefreshToken bool) (refresh.Import, *refresh.Problem) {
	if problem := checkStorable(found); problem != nil {
		return refresh.Import{}, problem
	}
	flaw := flawOf(string(found.Refresh))
	if nextValue.MatchString(string(found.Refresh)) {
		flaw = "runs on into another setting"
	}
	if flaw != "" && !anyRefreshToken {
		return refresh.Import{}, invalid("holds a refresh token that %s. Copy it again, whole and by itself. %s", flaw, giveAsIs)
	}
	for _, published := range []token.Value{found.Access, found.ID} {
		flaw := flawOf(strings.TrimPrefix(string(published), "Bearer "))
		if strings.Contains(extract.Squashed(string(published)), "refreshtoken") {
			flaw = "seems to have a refresh token in it, which workloads must not get"
		}
		if flaw != "" {
			return refresh.Import{}, invalid("holds an access token or ID token that %s. Copy it again, or give only the refresh token.", flaw)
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

// flawOf says why a value does not look like one whole token, or returns "".
func flawOf(value string) string {
	isForeign := func(r rune) bool {
		fits := unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(tokenMarks, r)
		return r > unicode.MaxASCII || !fits
	}
	switch {
	case strings.ContainsAny(value, " \t\r\n"):
		return "has a space or a line break in it"
	case shortened.MatchString(value):
		return "has been shortened with dots"
	case extract.IsPlaceholder(value), standIn.MatchString(value):
		return "is a placeholder or a variable, or has been masked"
	case strings.ContainsFunc(value, isForeign):
		return "has quotes, a backslash, angle brackets or characters that are not ASCII"
	case value != "" && strings.Trim(value, tokenMarks) == "":
		return "has no letter or digit"
	case strings.HasSuffix(value, "%"):
		return "ends in %, which zsh prints after output that has no final line break"
	case strings.HasSuffix(value, ","), strings.HasSuffix(value, ";"):
		return "ends in a comma or a semicolon"
	case shellPrompt.MatchString(value):
		return "ends in a shell's prompt"
	case encrypted.MatchString(value):
		return "is still encrypted"
	case strings.Contains(value, "://"):
		return "is a URL, or a reference to a secret store"
	}
	return ""
}

func isBareToken(text string) bool { return whyNotBare(text) == "" }

// whyNotBare says why a text with no name to it cannot be sent as a refresh token, or returns "".
func whyNotBare(text string) string {
	if flaw := flawOf(text); flaw != "" || len(text) > extract.MaxTokenSize {
		// A token that is too long has a message of its own.
		return flaw
	}
	switch encoded, _ := decodeValue(text, true); {
	case strings.ContainsAny(text, separators):
		return "has a comma or a semicolon, like a row of a table or a list of cookies"
	case emailAddress.MatchString(text):
		return "has an email address in it"
	case fileName.MatchString(text):
		return "looks like the name of a file, and not its content"
	case namedValue.MatchString(text), extract.Squashed(text) == "refreshtoken":
		return "looks like a setting, or the name of one"
	case encoded != "":
		return "is JSON in an encoding"
	}
	return ""
}
