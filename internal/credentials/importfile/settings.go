package importfile

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"gopkg.in/ini.v1"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

const (
	quoted = `'[^']*'|"(?:[^"\\]|\\.)*"`
	// keyword is what shells and scripts write before a variable's name.
	keyword = `(?:\$ )?(?:(?:export|declare -x|readonly|local|const|let|var|ENV|(?i:set))[ \t]+|\$(?i:env:)?)?`
)

var (
	// settingLine matches a line that sets a value. The group is that line without its keyword.
	settingLine = regexp.MustCompile(`^[ \t]*` + keyword + `("?[\w.@/\[\]-]+"?(?:[ \t]*=|:").*)`)
	// exportLine matches a shell's export, and the form of cmd's set that has quotes around both the name and the value.
	exportLine = regexp.MustCompile(`^(?:\$ )?export (.*)|^(?i:set) (".*")$`)
	// variable is a line of an environment file, whose value is neither split nor decoded.
	variable = regexp.MustCompile(`^[A-Z][A-Z0-9_]*=\S*$`)
	// longStatement matches a comment, so that it is passed over, a quoted value, or a backslash that continues a line.
	longStatement = regexp.MustCompile(`(?m:^[ \t]*[#;!].*)|` +
		`=[ \t]*(?s:""".*?(?:"""|$)|'''.*?(?:'''|$)|'[^']*'?|"(?:[^"\\]|\\.)*"?)|\\\n[ \t]*(?:[\w.]+=[\w/])?`)
	// quotedValue may be followed by the end of a statement, or a comment.
	quotedValue = regexp.MustCompile(`^(` + quoted + `)\s*[;,]?\s*((#|;|//).*)?$`)
	shellWord   = regexp.MustCompile(`(?:[^\s;'"]|'[^']*'?|"(?:[^"\\]|\\.)*"?)+`)
	// tokenPiece matches a line that may be only a part of a token, and base64End one that is no name of a setting.
	tokenPiece = regexp.MustCompile(`^[\w.+/~|!*$%^#:-]+={0,2}$`)
	base64End  = regexp.MustCompile(`^[A-Za-z]*[\d+/][A-Za-z\d+/]*=$|==$`)

	iniOptions = ini.LoadOptions{IgnoreInlineComment: true, IgnoreContinuation: true, PreserveSurroundedQuote: true}
)

func setsRefreshToken(line string) bool {
	name, _, _ := strings.Cut(line, "=")
	return mentionsRefresh(name) && !isComment(line) && settingLine.MatchString(line)
}

// parseSettings reads "name = value" lines: INI, TOML, Java properties, environment files and shell scripts.
func parseSettings(text string) (extract.Document, *refresh.Problem) {
	lines := strings.Split(joinLongStatements(text), "\n")
	if problem := checkNotWrapped(lines); problem != nil {
		return extract.Document{}, problem
	}
	var settings extract.Builder
	inSection := false
	for _, line := range lines {
		for _, statement := range statements(strings.TrimSpace(line)) {
			// The library gets one statement at a time: its time grows with the square of a section's length. What it cannot
			// read sets nothing, like a script's command or an item of a TOML list.
			file, err := ini.LoadSources(iniOptions, []byte(statement))
			if err != nil {
				continue
			}
			for _, name := range file.SectionStrings()[1:] {
				if inSection {
					settings.Close()
				}
				settings.Open(strings.Trim(name, "[]"))
				inSection = true
			}
			for _, key := range file.Section("").Keys() {
				settings.Add(key.Name(), settingValue(key.Value()))
			}
		}
	}
	if inSection {
		settings.Close()
	}
	return extract.Document{JSON: settings.JSON(), Settings: true}, nil
}

var onOneLine = strings.NewReplacer("\\\n", "", "\n", " ", `"""`, `"`, `'''`, `'`)

// joinLongStatements puts each setting on one line. A line break inside quotes becomes a space, which JSON allows and a token does not.
func joinLongStatements(text string) string {
	return longStatement.ReplaceAllStringFunc(text, func(match string) string {
		next, isContinued := strings.CutPrefix(match, "\\\n")
		switch {
		case !isContinued:
			return onOneLine.Replace(match)
		case mentionsRefresh(next):
			// In an environment file, a Windows path may end in a backslash.
			return match
		}
		return strings.TrimLeft(next, " \t")
	})
}

// checkNotWrapped refuses a token that a terminal or an email has broken over two lines, since its first half looks whole.
func checkNotWrapped(lines []string) *refresh.Problem {
	for i := 1; i < len(lines); i++ {
		before, line := strings.ToLower(strings.TrimSpace(lines[i-1])), strings.TrimSpace(lines[i])
		if end := strings.IndexAny(line, ";&"); end > 0 {
			// The rest of a cookie or a form may follow the token's second half.
			line = line[:end]
		}
		hasToken := strings.Contains(before, "token") || strings.Contains(before, "refresh") || strings.Contains(before, "cookie:")
		isOpenEnded := !isComment(before) && strings.TrimRight(before, `"';]}>%`) == before
		endsScriptBlock := slices.Contains([]string{"fi", "done", "esac", "else", "EOF"}, line)
		if hasToken && isOpenEnded && !endsScriptBlock && isTokenPiece(line) {
			return invalid("has a token that seems to go on in the next line. Put the whole token on one line.")
		}
	}
	return nil
}

// isTokenPiece takes NAME= for an empty setting, unless it looks like base64 with its padding. It takes name:value for a setting
// unless it is long and random, and #note for a comment unless it has a caret, as the parts of v^1.1#i^1#... do.
func isTokenPiece(line string) bool {
	name, isPadded := strings.CutSuffix(line, "=")
	looksRandom := strings.ContainsAny(name, "0123456789") && name != strings.ToLower(name) && name != strings.ToUpper(name)
	isNote := isComment(line) && !strings.Contains(line, "^")
	isSetting := strings.Contains(line, ":") && (!looksRandom || len(line) <= longestWord)
	if isNote || isSetting {
		return false
	}
	mayBeBase64 := looksRandom && strings.TrimRight(name, lastBeforePadding) != name
	return tokenPiece.MatchString(line) && (!isPadded || base64End.MatchString(line) || mayBeBase64)
}

// longestWord is the length up to which a text such as OAuth2 is more likely a word than a token.
const longestWord = 20

// lastBeforePadding has the only characters that base64 puts before a single equals sign.
const lastBeforePadding = "AEIMQUYcgkosw048"

// statements returns what a line sets, without keywords. A shell can export several variables at once.
func statements(line string) []string {
	if line == "" || isComment(line) {
		return nil
	}
	if match := exportLine.FindStringSubmatch(line); match != nil && !strings.Contains(line, " = ") {
		words := shellWord.FindAllString(match[1]+match[2], maxLines)
		for i, word := range words {
			if strings.HasPrefix(word, "#") {
				return words[:i]
			}
			words[i] = unquote(word)
		}
		return words
	}
	if match := settingLine.FindStringSubmatch(line); match != nil {
		return match[1:]
	}
	return []string{line}
}

// escapedMark is how Java and the shell write a mark that is part of a value.
var escapedMark = regexp.MustCompile(`\\([=:#!|^*$])`)

func settingValue(written string) string {
	if match := quotedValue.FindStringSubmatch(written); match != nil {
		return unquote(match[1])
	}
	if jsonStart.MatchString(written) {
		return written
	}
	for _, comment := range []string{" #", "\t#", " ;", "\t;", " // "} {
		written, _, _ = strings.Cut(written, comment)
	}
	// What is left may be a comment, or the padding of a bare token in base64.
	if strings.HasPrefix(written, "# ") || strings.Trim(written, "=") == "" {
		return ""
	}
	return escapedMark.ReplaceAllString(written, "$1")
}

// shellEscapes are those that a shell undoes between double quotes.
var shellEscapes = strings.NewReplacer(`\$`, "$", `\"`, `"`, `\\`, `\`)

func unquote(text string) string {
	if len(text) < 2 || text[0] != text[len(text)-1] || !strings.ContainsAny(text[:1], `"'`) {
		return text
	}
	inner := text[1 : len(text)-1]
	if text[0] == '\'' || json.Unmarshal([]byte(text), &inner) == nil {
		return inner
	}
	return shellEscapes.Replace(inner)
}
