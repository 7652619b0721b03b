package importfile

import (
	"encoding/json"
	"regexp"
	"strings"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

var (
	// stringOrComment matches a string, so that it is passed over, or a comment. Nothing in it needs its closing mark, or each
	// opening mark without one would make the search start again, in quadratic time.
	stringOrComment = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|(?m:^[ \t]*#.*)|(?:^|[\s,{])(?://.*|/\*(?s:.*?)(?:\*/|$))`)
	// stringOrSeparator matches a string, a JavaScript object's bare name and its colon, or what a TOML inline table or a Ruby hash
	// has in place of a colon. With no space before it, a plain equals sign may be the padding of a token in base64.
	stringOrSeparator = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|[{,]\s*[A-Za-z_]\w*[:=]|\s+=>?\s*|=>\s*`)
	// outputEnd matches what follows a command's output: a prompt, or the last line of rclone authorize.
	outputEnd = regexp.MustCompile(`^%?\s*(.*[$%#>]|<---End paste)?$`)
	// splitString is where Python's pprint has broken a long string, such as a list of scopes.
	splitString = regexp.MustCompile(` '\n +'`)
)

// parseJSON reads JSON, JSON Lines, and an object as Python or JavaScript prints it.
func parseJSON(text string) (extract.Document, *refresh.Problem) {
	if strings.HasPrefix(text, `{\"`) {
		return parseEncoded(text)
	}
	return unlessEmpty(withNamedPair(looseJSON(text)))
}

func unlessEmpty(content string) (extract.Document, *refresh.Problem) {
	if content == "" {
		return extract.Document{}, cutShort()
	}
	return extract.Document{JSON: content}, nil
}

// laterJSON returns a reply that was copied from a terminal with the command, a prompt or a remark around it, or "".
func laterJSON(text string) string {
	before, rest, _ := strings.Cut(text, "\n{")
	end := strings.LastIndex(rest, "}") + 1
	// A command's own token is the one that was spent. Any other text with a refresh token may be a log or a file of settings.
	isHarmless := isCurl(before) || !mentionsRefresh(before)
	// With more than a prompt after it, the JSON may be the body of a request, or a later command may have spent its token.
	if end == 0 || !isHarmless || !outputEnd.MatchString(rest[end:]) || mentionsRefresh(rest[end:]) {
		return ""
	}
	return "{" + rest[:end]
}

// strictJSON returns the object or list that the text begins with, or "". Several in a row make a list.
func strictJSON(text string) string {
	if content := extract.QuotedJSON(text); content != "" {
		return content
	}
	var values []string
	rest, reader := text, json.NewDecoder(strings.NewReader(text))
	for strings.HasPrefix(rest, "{") || strings.HasPrefix(rest, "[") {
		var value json.RawMessage
		if reader.Decode(&value) != nil {
			break
		}
		values, rest = append(values, string(value)), strings.TrimSpace(text[reader.InputOffset():])
	}
	// A shell's prompt may follow. But if the last line of a log is damaged, the tokens before it are the spent ones.
	if len(values) == 0 || strings.Contains(rest, "{") || mentionsRefresh(rest) {
		return ""
	}
	if len(values) == 1 {
		return values[0]
	}
	return "[" + strings.Join(values, ",") + "]"
}

// looseJSON also reads comments, single quotes, bare names and trailing commas. Without its comments, such a text is YAML.
func looseJSON(text string) string {
	if content := strictJSON(text); content != "" {
		return content
	}
	text = strings.TrimSpace(replaceOutsideStrings(stringOrComment, text, func(comment string) string {
		// The match begins with the character before the comment.
		return comment[:strings.IndexAny(comment, "/#")]
	}))
	if content := strictJSON(text); content != "" {
		return content
	}
	text = splitString.ReplaceAllString(text, " ")
	// YAML needs a colon and a space.
	content, _ := yamlToJSON(replaceOutsideStrings(stringOrSeparator, strings.TrimSuffix(text, "%"), func(separator string) string {
		return strings.TrimRight(separator, ":=> \t\n") + ": "
	}))
	return content
}

func replaceOutsideStrings(stringOrOther *regexp.Regexp, text string, replace func(string) string) string {
	return stringOrOther.ReplaceAllStringFunc(text, func(match string) string {
		if match[0] == '"' || match[0] == '\'' {
			return match
		}
		return replace(match)
	})
}

func parseXML(text string) (extract.Document, *refresh.Problem) {
	document, whole := extract.DecodeXML(text)
	if !whole && document.JSON != "" {
		return extract.Document{}, invalid("is cut short, or is not XML. Copy all of it, or give only the refresh token.")
	}
	// An app's preferences are XML too, and may hold several services' tokens.
	document.Settings = true
	return document, nil
}
