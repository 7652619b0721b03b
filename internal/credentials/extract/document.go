package extract

import (
	"bytes"
	"cmp"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"net/url"
	"regexp"
	"strings"

	"github.com/tidwall/gjson"
)

// Document is a reply or a file, rewritten as JSON. An object in it may have one name twice, so that no value hides another.
type Document struct {
	// JSON is empty for a body with no structure. It may end early, if the body did.
	JSON string
	// Settings is set for cookies, headers and files of settings. Unlike a reply, they have no standard place for a token.
	Settings bool
	// Decode, if set, returns the JSON that a string holds in an encoding, or "". isSetting is set for a setting or a cookie, and
	// isToken if the string's name is that of a token.
	Decode func(value string, isSetting, isToken bool) string
	// flat is set if the JSON was malformed, so that the nesting of its fields is not known.
	flat bool
}

var (
	// formBody allows for a server that leaves the spaces in a list of scopes unencoded.
	formBody = regexp.MustCompile(`^[\w.-]+=\S*(&[\w.-]+=.*)?$`)
	// jsonPair matches a name with a string or a number that is known to be whole.
	jsonPair    = regexp.MustCompile(`"([\w-]+)"\s*:\s*("(?:[^"\\]|\\.)*"|[\d.]+\s*[,}])`)
	objectStart = regexp.MustCompile(`\{\s*"`)
	// An XML reply may have an element called meta too, but with no attributes.
	htmlTag = regexp.MustCompile(`(?i)<(!doctype html|html|head|script|div|p|h1|a|br|pre|center|form)[\s/>]|<meta\s|^<(body|title)`)
)

// Decode reads a reply's body by its looks, because Content-Type is often wrong. cut says that the body is known to be
// incomplete. whole is false if at most some of its fields could be read.
func Decode(body []byte, cut bool, paths Paths) (document Document, whole bool) {
	body = TrimBody(body)
	switch {
	case bytes.HasPrefix(bytes.TrimLeft(body, "[ \t\r\n"), []byte("{")), bytes.HasPrefix(body, []byte("[")) && json.Valid(body):
		return decodeJSON(body, cut)
	case bytes.HasPrefix(body, []byte(`"`)) && json.Valid(body):
		return Document{JSON: QuotedJSON(gjson.ParseBytes(body).Str)}, true
	case IsForm(body):
		if cut {
			body = body[:max(bytes.LastIndexByte(body, '&'), 0)]
		}
		return DecodeForm(string(body), paths), !cut
	case bytes.HasPrefix(body, []byte("<")) && !IsHTML(body):
		if document, whole = DecodeXML(string(body)); document.JSON != "" {
			return document, whole && !cut
		}
	}
	// Some servers print a warning, or a guard against script inclusion, before the JSON.
	if start := objectStart.FindIndex(body); start != nil && bytes.HasSuffix(body, []byte("}")) {
		var first json.RawMessage
		if json.NewDecoder(bytes.NewReader(body[start[0]:])).Decode(&first) == nil {
			document.JSON = string(first)
		}
	}
	return document, !cut
}

// decodeJSON reads as much as it can of JSON that is cut short or malformed, since that may hold the new refresh token.
func decodeJSON(body []byte, cut bool) (document Document, whole bool) {
	if json.Valid(body) {
		return Document{JSON: string(body)}, true
	}
	var first json.RawMessage
	switch err := json.NewDecoder(bytes.NewReader(body)).Decode(&first); {
	case err == nil:
		return Document{JSON: string(first)}, true
	case errors.Is(err, io.ErrUnexpectedEOF):
		// The parser leaves out a string with no end, but it cannot tell that a number has lost digits.
		return Document{JSON: string(bytes.TrimRight(body, "0123456789."))}, false
	}
	const enough = 256
	var pairs Builder
	seen := map[string]bool{}
	for _, pair := range jsonPair.FindAllSubmatch(body, enough) {
		name, value := string(pair[1]), bytes.TrimRight(pair[2], ",} \t\r\n")
		if !json.Valid(value) {
			// A string with a bad escape would be read only up to that. This makes it a token that is not Usable.
			value = []byte(`"\uFFFD"`)
		}
		if !seen[name] {
			seen[name] = true
			pairs.AddJSON(name, string(value))
		}
	}
	endsLikeJSON := bytes.HasSuffix(bytes.TrimSuffix(body, []byte("]")), []byte("}"))
	balanced := bytes.Count(body, []byte("{")) == bytes.Count(body, []byte("}"))
	return Document{JSON: pairs.JSON(), flat: true}, endsLikeJSON && balanced && !cut
}

// DecodeForm reads a form. A value with a bad escape was never encoded, so it is taken as it is.
func DecodeForm(form string, paths Paths) Document {
	var fields Builder
	for pair := range strings.SplitSeq(form, "&") {
		name, value, _ := strings.Cut(pair, "=")
		isDeclared := name == string(paths.AccessToken) || name == string(paths.RefreshToken)
		if isDeclared || meaningOf(name).role.isToken() {
			// A token has no space, so its plus was never encoded.
			value = strings.ReplaceAll(value, "+", "%2B")
		}
		if unescaped, err := url.QueryUnescape(value); err == nil {
			value = unescaped
		}
		if name, _ = url.QueryUnescape(name); name != "" {
			fields.Add(name, value)
		}
	}
	return Document{JSON: fields.JSON()}
}

// DecodeXML returns the content of the root element, or of all the roots in a log. An element with a name or key attribute goes by
// that. If the text is cut short or malformed, it returns the elements before that point, and whole is false.
func DecodeXML(text string) (document Document, whole bool) {
	var fields Builder
	// leaf is the name of the innermost element, until a child shows that it is an object.
	var leaf string
	var content []byte
	decoder := xml.NewDecoder(strings.NewReader(text))
	// Some servers leave an ampersand unescaped.
	decoder.Strict = false
	// Whatever encoding the text declares, it has been decoded already, or its tokens are ASCII.
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	for depth := 0; depth <= maxDepth; {
		next, err := decoder.Token()
		if err != nil {
			whole = errors.Is(err, io.EOF)
			break
		}
		switch next := next.(type) {
		case xml.StartElement:
			if leaf != "" {
				fields.Open(leaf)
			}
			if depth++; depth > 1 {
				leaf, content = elementName(next), content[:0]
			}
		case xml.CharData:
			content = append(content, next...)
		case xml.EndElement:
			if depth--; leaf != "" {
				fields.Add(leaf, string(content))
			} else if depth > 0 {
				fields.Close()
			}
			leaf = ""
		}
	}
	if len(fields.members) > 0 {
		document.JSON = fields.JSON()
	}
	return document, whole
}

func elementName(element xml.StartElement) string {
	for _, attribute := range element.Attr {
		if attribute.Name.Local == "name" || attribute.Name.Local == "key" {
			return cmp.Or(attribute.Value, element.Name.Local)
		}
	}
	return element.Name.Local
}

// TrimBody removes a byte-order mark, and the space around a body.
func TrimBody(body []byte) []byte { return bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))) }

// IsForm reports whether a trimmed body is form-encoded.
func IsForm(body []byte) bool { return formBody.Match(body) }

// IsHTML reports whether a trimmed body is a web page.
func IsHTML(body []byte) bool {
	const enough = 4096
	return bytes.HasPrefix(body, []byte("<")) && htmlTag.Match(body[:min(len(body), enough)])
}

// QuotedJSON returns the text of a string that holds a JSON object or list, and otherwise "".
func QuotedJSON(text string) string {
	text = strings.TrimSpace(text)
	opens := strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[")
	if opens && json.Valid([]byte(text)) {
		return text
	}
	return ""
}

// Builder writes a JSON object, one member at a time. The zero value is an empty object.
type Builder struct{ members []byte }

// Add adds a string.
func (b *Builder) Add(name, value string) {
	b.AddJSON(name, "")
	b.members = gjson.AppendJSONString(b.members, value)
}

// AddJSON adds a value that is JSON already.
func (b *Builder) AddJSON(name, value string) {
	if len(b.members) > 0 && b.members[len(b.members)-1] != '{' {
		b.members = append(b.members, ',')
	}
	b.members = append(gjson.AppendJSONString(b.members, name), ':')
	b.members = append(b.members, value...)
}

// Open begins an object, which takes the members that are added until Close.
func (b *Builder) Open(name string) { b.AddJSON(name, "{") }

// Close ends the object that was opened last.
func (b *Builder) Close() { b.members = append(b.members, '}') }

// JSON returns the object.
func (b *Builder) JSON() string { return "{" + string(b.members) + "}" }
