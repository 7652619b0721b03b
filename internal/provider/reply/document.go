package reply

import (
	"bytes"
	"encoding/json"
	"net/url"
	"regexp"
	"strings"
)

// object is a decoded body. Its fields are read one by one, so that an odd one costs no other.
type object map[string]any

var (
	formBody = regexp.MustCompile(`^[\w.-]+=\S*$`)
	// jsonPair matches a string or a number that is known to be whole.
	jsonPair = regexp.MustCompile(`"([\w-]+)"\s*:\s*("(?:[^"\\]|\\.)*"|[\d.]+\s*[,}])`)
)

// flattened is a key that only a rescued object has.
const flattened = "\x00flattened"

// decode reads a body by its looks, because Content-Type is often wrong. It returns nil for a body with
// no structure. whole is false if only some fields could be rescued from one that was cut short.
func decode(body []byte, cut bool) (fields object, whole bool) {
	body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF")))
	if formBody.Match(body) {
		return decodeForm(string(body), cut), !cut
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	if decoder.Decode(&value) == nil {
		if list, ok := value.([]any); ok && len(list) > 0 {
			value = list[0]
		}
		fields, _ = value.(map[string]any)
		return fields, true
	}
	if !bytes.HasPrefix(body, []byte("{")) {
		return nil, !cut
	}
	return rescue(body), !cut && bytes.HasSuffix(body, []byte("}")) && bytes.Count(body, []byte("{")) == bytes.Count(body, []byte("}"))
}

func decodeForm(body string, cut bool) object {
	if cut {
		body = body[:max(strings.LastIndexByte(body, '&'), 0)]
	}
	// ParseQuery skips a bad pair and returns the rest.
	values, _ := url.ParseQuery(body)
	fields := object{}
	for key := range values {
		fields[key] = values.Get(key)
	}
	return fields
}

// rescue flattens the whole pairs of broken JSON. The first of each name wins.
func rescue(body []byte) object {
	const enough = 256
	fields := object{flattened: true}
	for _, pair := range jsonPair.FindAllSubmatch(body, enough) {
		key, value := string(pair[1]), ""
		if json.Unmarshal(pair[2], &value) != nil {
			if pair[2][0] == '"' {
				continue
			}
			value = strings.TrimRight(string(pair[2]), ",} \t\r\n")
		}
		if _, seen := fields[key]; !seen {
			fields[key] = value
		}
	}
	return fields
}

// text returns the first of the named fields that is a number or a string with something in it.
func (o object) text(names ...string) string {
	for _, name := range names {
		switch value := o[name].(type) {
		case json.Number:
			return value.String()
		case string:
			if trimmed := strings.TrimSpace(value); trimmed != "" {
				return trimmed
			}
		}
	}
	return ""
}

func (o object) child(name string) object {
	child, _ := o[name].(map[string]any)
	return child
}

// at follows a dotted path. A rescued body is flat, so the last name is also tried by itself.
func (o object) at(path string) string {
	if path == "" {
		return ""
	}
	names, parent := strings.Split(path, "."), o
	for _, name := range names[:len(names)-1] {
		parent = parent.child(name)
	}
	if o[flattened] == true {
		parent = o
	}
	return parent.text(names[len(names)-1])
}
