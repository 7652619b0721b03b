package extract

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/secretvalue"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// ReadFile finds a session in something that a person saved. Lifetimes are ignored, since they say nothing about now. It returns
// neither a session nor a problem for a file with no token. A problem is a sentence without a subject.
func ReadFile(document Document, paths Paths) (refresh.Import, *refresh.Problem) {
	p := (&source{Document: document, paths: paths, isFile: true}).pick("")
	if objection := p.objection(); objection != "" {
		return refresh.Import{}, refresh.Problemf(v1alpha1.ReasonInvalidInput, "%s", objection)
	}
	if !p.anchor().exists() || endsWith(p.refresh.prefix, spentPrefixes...) {
		return refresh.Import{}, nil
	}
	session := refresh.Import{Tokens: p.tokens(), ExpiresAt: p.accessLife(p.access.token()).expiresAt}
	for _, stated := range p.refreshLives() {
		isSooner := session.RefreshExpiresAt.IsZero() || stated.expiresAt.Before(session.RefreshExpiresAt)
		if !stated.expiresAt.IsZero() && isSooner {
			session.RefreshExpiresAt = stated.expiresAt
		}
	}
	session.Extra, session.Scope = p.extraAndScope([]token.Value{session.Refresh}, nil)
	return session, nil
}

// objection says why the file must not be imported, or returns "".
func (p *picked) objection() (objection string) {
	p.walk(func(f field) {
		switch {
		case f.name == "kind" && slices.Contains([]string{"Secret", "SealedSecret"}, f.value):
			// Its values are in base64 or encrypted, and would pass for tokens.
			objection = "is the manifest of a Kubernetes Secret. If it is a saved state Secret, restore it instead. " +
				"Otherwise apply it and name it in spec.login.import, or give only the decoded refresh token."
		case objection != "":
		case f.name == "revision" && p.isStateAt(f.parent):
			// The operator has refreshed since this was saved, and sending the spent token can end the working session.
			objection = "is a session's saved state, whose refresh token has probably been replaced since. " +
				"Restore the state Secret instead, or log in again."
		case p.paths.ProviderURL == "" || !strings.HasPrefix(f.value, "http"):
			// The remaining cases compare the field's URL with the spec's.
		case p.namesOtherServer(f):
			objection = "holds another server's token: its " + p.showable(f.name) + " is not on the host that spec.provider names. " +
				"Import a token of this session's provider or, if this is one, give only the refresh token."
		case p.namesServerInOtherEntry(f):
			objection = "has an entry for this session's server, but its refresh token is in another. Give only the entry for this server."
		}
	})
	switch {
	case objection != "":
		return objection
	case p.conflicts != nil:
		return Ambiguous(p.pathsOfConflicts())
	case p.incomplete:
		return "is nested too deeply to search. Give only the refresh token, or the part that holds it."
	}
	return ""
}

// Ambiguous is the objection to different refresh tokens at these places.
func Ambiguous(places []string) string {
	return "is ambiguous: it holds different refresh tokens, at " + secretvalue.ShortList(places, 4) + ". Keep only the one for this session."
}

// isStateAt reports whether the tokens are where the operator's own state would have them, if it were this object.
func (p *picked) isStateAt(o *object) bool {
	holder := p.anchor().parent
	return holder != nil && slices.Contains([]string{"current", "candidate"}, holder.name) && holder.parent.number == o.number
}

// serverNames are the fields in which tools record whose token they hold, by the kind of provider that has such a URL in its spec.
// Like is compared only with like, since one provider's issuer and token endpoint may be on different hosts.
var serverNames = map[string][]string{
	"mcp":    {"serverurl", "serveruri", "mcpurl", "mcpserverurl"},
	"oidc":   {"issuer", "issuerurl", "idpissuerurl"},
	"oauth2": {"tokenurl", "tokenuri", "tokenendpoint"},
}

// namesOtherServer reports whether a field, in the token's object or around it, has the URL of another host than the spec's.
func (p *picked) namesOtherServer(f field) bool {
	if !p.anchor().isInside(f.parent) {
		return false
	}
	name := Squashed(f.name)
	// MCP clients keep one entry for each server. At the top of a file, SERVER_URL is more likely the application's own.
	namesEntrysServer := f.parent.parent != nil && f.parent.inReply && slices.Contains(serverNames["mcp"], name)
	namesServer := namesEntrysServer || slices.Contains(serverNames[p.paths.ProviderKind], name)
	return namesServer && hostOf(f.value) != hostOf(p.paths.ProviderURL)
}

// namesServerInOtherEntry is for a client that keeps its own login in one file with its MCP servers' tokens. If the entry for the
// spec's server has only an access token, the file's one refresh token is not for that server.
func (p *picked) namesServerInOtherEntry(f field) bool {
	isOtherEntry := len(f.parent.accessTokens) > 0 && p.refresh.exists() && !p.refresh.isInside(f.parent)
	return isOtherEntry && slices.Contains(serverNames["mcp"], Squashed(f.name)) && hostOf(f.value) == hostOf(p.paths.ProviderURL)
}

func hostOf(address string) string {
	parsed, err := url.Parse(strings.ToLower(address))
	if err != nil {
		return ""
	}
	return strings.TrimSuffix(parsed.Host, ":443")
}

func (p *picked) pathsOfConflicts() (paths []string) {
	const longest = 160
	for _, f := range p.conflicts {
		path := p.showable(f.name)
		for at := f.parent; at.parent != nil; at = at.parent {
			path = p.showable(at.name) + "." + path
		}
		if len(path) > longest {
			path = path[:longest/2] + "..." + path[len(path)-longest/2:]
		}
		paths = append(paths, path)
	}
	slices.Sort(paths)
	return paths
}

var (
	showableName = regexp.MustCompile(`^[\w.,@:/|$ \[\]-]+$`)
	longWord     = regexp.MustCompile(`[A-Za-z0-9]{16,}`)
)

// showable hides a name that may itself be a token.
func (p *picked) showable(name string) string {
	const longest = 200
	if len(name) > longest || !showableName.MatchString(name) {
		return "*"
	}
	hasDigit := func(word string) bool { return strings.ContainsAny(word, "0123456789") }
	holdsToken := slices.ContainsFunc(p.conflicts, func(f field) bool {
		return token.Value(f.value).AppearsIn(name) || token.Value(f.accessBeside()).AppearsIn(name)
	})
	if holdsToken || slices.ContainsFunc(longWord.FindAllString(name, -1), hasDigit) {
		return "*"
	}
	return name
}
