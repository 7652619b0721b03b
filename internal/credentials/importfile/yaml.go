package importfile

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

var tabIndent = regexp.MustCompile(`\n\t+`)

// parseYAML reads YAML, a kubeconfig among it, and any list of "name: value" lines.
func parseYAML(text string) (extract.Document, *refresh.Problem) {
	content, problem := yamlToJSON(tabIndent.ReplaceAllStringFunc(text, func(indent string) string {
		return strings.ReplaceAll(indent, "\t", "  ")
	}))
	return extract.Document{JSON: content, Settings: true}, problem
}

// yamlToJSON works on nodes, because decoding would turn a token such as 0123 or 1e5 into a number, and would keep only
// one of two keys with the same name. Several documents make a list.
func yamlToJSON(text string) (string, *refresh.Problem) {
	values := 0
	for _, separator := range []string{",", "[", "{", "\n", "- ", "? "} {
		values += strings.Count(text, separator)
	}
	if values > maxValues {
		return "", tooManyValues()
	}
	documents := yaml.Node{Kind: yaml.SequenceNode}
	for reader := yaml.NewDecoder(strings.NewReader(text)); ; {
		var document yaml.Node
		if err := reader.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			// The parser's own message is not passed on, since it may quote a value.
			line := 1
			_, _ = fmt.Sscanf(err.Error(), "yaml: line %d:", &line)
			return "", invalid("looks like YAML with a syntax error near line %d. Correct that, or give only the refresh token.", line)
		}
		documents.Content = append(documents.Content, document.Content...)
	}
	root := &documents
	if len(root.Content) == 1 {
		root = root.Content[0]
	}
	// Aliases that repeat a long value could make a small file cost as much as a huge one.
	limit := 4*len(text) + extract.MaxTokenSize
	content := appendNode(nil, root, limit)
	if len(content) > limit {
		return "", tooManyValues()
	}
	return string(content), nil
}

// appendNode appends nothing more once out is longer than limit.
func appendNode(out []byte, node *yaml.Node, limit int) []byte {
	// The alias of a map adds no token that its anchor lacks, and following it could take for ever.
	if node.Kind == yaml.AliasNode && node.Alias.Kind == yaml.ScalarNode {
		node = node.Alias
	}
	switch {
	case len(out) > limit:
		return out
	case node.Kind == yaml.MappingNode:
		out = append(out, '{')
		for i := 0; i+1 < len(node.Content); i += 2 {
			out = append(gjson.AppendJSONString(withComma(out), node.Content[i].Value), ':')
			out = appendNode(out, node.Content[i+1], limit)
		}
		return append(out, '}')
	case node.Kind == yaml.SequenceNode:
		out = append(out, '[')
		for _, item := range node.Content {
			out = appendItem(withComma(out), item, limit)
		}
		return append(out, ']')
	}
	// Under a tag such as !secret, !vault or !!binary, the text is not the value itself.
	isOwnTag := !strings.HasPrefix(node.ShortTag(), "!!")
	if node.Kind != yaml.ScalarNode || isOwnTag || node.ShortTag() == "!!null" || node.ShortTag() == "!!binary" {
		return append(out, "null"...)
	}
	return gjson.AppendJSONString(out, node.Value)
}

// appendItem reads NAME=value, as in a Compose file's environment, as a name and a value.
func appendItem(out []byte, item *yaml.Node, limit int) []byte {
	if !variable.MatchString(item.Value) {
		return appendNode(out, item, limit)
	}
	name, value, _ := strings.Cut(item.Value, "=")
	var pair extract.Builder
	pair.Add("name", name)
	pair.Add("value", value)
	return append(out, pair.JSON()...)
}

// withComma prepares JSON for the next member or item.
func withComma(out []byte) []byte {
	if last := out[len(out)-1]; last == '{' || last == '[' {
		return out
	}
	return append(out, ',')
}
