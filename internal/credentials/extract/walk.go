package extract

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// maxDepth is how deep a document is searched. It leaves room for a reply that is quoted inside a file.
const maxDepth = 24

// CookiesName is the member that holds the cookies which came with a saved reply.
const CookiesName = "Set-Cookie"

// placeholder matches what stands where a token is missing or hidden.
var placeholder = regexp.MustCompile(`^(?:(?i:null|nil|none|undefined|true|false|deleted|\W?(redacted|filtered)\W?|XXX)|` +
	`\*{3,}|<[\w -]+>|\$\{.*\}|\$\(.*\)|\$[A-Z]+_[A-Z_]+)$`)

// object is an object or list that the walk has entered.
type object struct {
	parent *object
	// words has the end of the name, which may be of any length.
	name, words string
	// number identifies the object in every walk of one document.
	number, depth int
	// isRoot is set for the document itself, an item of a document that is a list, and JSON that is quoted in a string.
	isRoot bool
	// inReply is set everywhere but in the settings of a file.
	inReply bool
	// standard is set if only standardEnvelopes lead here from the root of a reply.
	standard bool
	// userData is set inside an object that describes the user, and ignored inside an error or an echo of the request.
	userData, ignored bool
	// otherServices is set inside user data such as user_metadata or identities. The user's own object may hold this session's
	// token, but those hold the user's tokens for other services.
	otherServices bool

	// wraps is set inside an object that stands for one token, such as "refresh": {"token": ..., "expires": ...}.
	// Its fields count as members of wrapOwner.
	wraps     meaning
	wrapOwner *object

	// accessTokens has the object's own access tokens, by the prefix of their names.
	accessTokens map[string]string
	// hasClearRefresh is set if a member's name can only mean a refresh token.
	hasClearRefresh bool
}

// field is a string, number or boolean in a document.
type field struct {
	meaning
	name, value string
	isString    bool
	// declared is set if the spec names this field.
	declared bool
	// parent holds the field. owner is the same, unless the parent only wraps a token.
	parent, owner *object
}

// group identifies the fields that belong together: those of one object whose names have the same prefix.
type group struct {
	object int
	prefix string
}

func (f field) group() group { return group{f.owner.number, f.prefix} }

func (f field) exists() bool { return f.parent != nil }

// isStandard reports whether the field is where a standard reply would have it, with no prefix to its name.
func (f field) isStandard() bool { return f.exists() && f.parent.standard && f.prefix == "" }

// source is a document, with what is needed to read it.
type source struct {
	Document
	paths Paths
	// isFile is set for a file, whose parts may have nothing to do with each other.
	isFile bool
}

// walk calls visit for each field that has a value. It keeps nothing, so its memory does not grow with the number of
// fields. It reports whether it reached everything that mentions a refresh token.
func (s *source) walk(visit func(field)) (complete bool) {
	w := walker{source: s, visit: visit}
	if content := gjson.Parse(s.JSON); content.Type == gjson.JSON {
		w.enter(&object{isRoot: true, inReply: !s.Settings, standard: !s.Settings}, content)
	}
	return !w.tooDeep
}

type walker struct {
	*source
	visit   func(field)
	objects int
	tooDeep bool
}

func (w *walker) enter(at *object, content gjson.Result) {
	if at.depth > maxDepth {
		w.tooDeep = w.tooDeep || strings.Contains(strings.ToLower(content.Raw), "refresh")
		return
	}
	isList := content.IsArray()
	at.readMembers(content)
	for key, value := range content.ForEach {
		if !isList {
			w.member(at, key.Str, value, !at.inReply)
		} else if name, named, isPair := w.namedValue(value); isPair {
			w.member(at, name, named, true)
		} else if index := strconv.Itoa(int(key.Num)); at.isRoot && at.inReply && value.IsObject() {
			// A reply that is a list is read as a list of replies.
			w.enter(w.root(at, index), value)
		} else {
			w.member(at, index, value, !at.inReply)
		}
	}
}

func (w *walker) member(at *object, name string, value gjson.Result, isSetting bool) {
	if value.Type == gjson.JSON {
		w.enter(w.child(at, name), value)
		return
	}
	f := field{meaning: meaningOf(name), name: name, value: Text(value), isString: value.Type == gjson.String, parent: at, owner: at}
	if f.value == "" {
		return
	}
	isDeclaredCookie := name == w.paths.RefreshCookie && name != "" && !at.standard
	// In a reply, a field with a token's name is that token, even if it looks like JSON. But a cookie or a variable of that name
	// may hold a whole session.
	isNamedToken := f.isClearToken() && !isSetting
	isOpaque := isNamedToken || isDeclaredCookie || w.isAt(f, string(w.paths.RefreshToken))
	if f.isString && !isOpaque {
		if content := w.contentOf(f, isSetting); content != "" {
			w.enter(w.root(at, name), gjson.Parse(content))
			f.meaning = meaning{}
		}
	}
	f.unwrap()
	if declared := w.declaredMeaning(f, isDeclaredCookie); declared.role != noRole && !IsPlaceholder(f.value) {
		// The field keeps its own role too: an ID token may be declared as the access token.
		copied := f
		copied.meaning, copied.declared = declared, true
		w.visit(copied)
	}
	if f.role.isToken() && !w.canBeToken(f) {
		f.role = noRole
	}
	w.visit(f)
}

// contentOf returns the JSON inside a string, or "".
func (s *source) contentOf(f field, isSetting bool) string {
	switch {
	case s.Decode != nil:
		return s.Decode(f.value, isSetting, f.isClearToken())
	case f.isClearToken():
		return ""
	}
	return QuotedJSON(f.value)
}

func (w *walker) child(parent *object, name string) *object {
	w.objects++
	child := &object{
		parent: parent, name: name, number: w.objects, depth: parent.depth + 1, inReply: parent.inReply && name != CookiesName,
		standard: parent.standard && slices.Contains(standardEnvelopes, name), wraps: parent.wraps, wrapOwner: parent.wrapOwner,
	}
	child.words = Words(name[max(len(name)-longestName, 0):])
	describesUser := parent.inReply && isUserData(child.words)
	namesOtherServices := describesUser && hasUserDataWord(child.words)
	child.userData = parent.userData || describesUser
	child.otherServices = parent.otherServices || namesOtherServices
	isEchoOrError := slices.Contains(echoNames, child.words) || slices.Contains(ErrorNames, child.words)
	// In a browser, MSAL lists the names of its entries under "refreshToken" in msal.token.keys.
	listsEntryNames := strings.Contains(child.words, "token keys")
	// Even in a reply that has no other token, one under user.identities must not replace the session's.
	isUsersOtherLogin := parent.userData && namesOtherServices && !w.isFile
	child.ignored = parent.ignored || isEchoOrError || listsEntryNames || isUsersOtherLogin
	return child
}

func (w *walker) root(parent *object, name string) *object {
	root := w.child(parent, name)
	root.isRoot, root.inReply, root.standard, root.wraps = true, true, true, meaning{}
	return root
}

// readMembers notes what an object's members say about each other, and whether it only wraps one token.
func (o *object) readMembers(content gjson.Result) {
	var label meaning
	if !o.isRoot {
		label = meaningOf(o.name)
	}
	hasRefresh := false
	for key, value := range content.ForEach {
		switch named := meaningOf(key.Str); {
		case named.role == refreshToken:
			hasRefresh, o.hasClearRefresh = true, o.hasClearRefresh || !named.vague
		case named.role == accessToken && value.String() != "":
			o.noteAccessToken(named, value.String())
		case slices.Contains(labelNames, key.Str) && !label.namesOneToken():
			label = meaningOf(value.Str)
		}
	}
	// GraphQL calls the envelope of both tokens refreshToken, after the mutation.
	hasBothTokens := hasRefresh && len(o.accessTokens) > 0
	isEnvelope := o.standard && !o.isRoot
	if o.parent != nil && o.wraps.role == noRole && label.namesOneToken() && !hasBothTokens && !isEnvelope {
		o.wraps, o.wrapOwner = meaning{role: label.role, prefix: label.prefix}, o.parent
	}
}

func (o *object) noteAccessToken(named meaning, value string) {
	if o.accessTokens == nil {
		o.accessTokens = map[string]string{}
	}
	if o.accessTokens[named.prefix] == "" || !named.vague {
		o.accessTokens[named.prefix] = value
	}
}

// namedValue reads an entry of a list of cookies, headers or variables.
func (s *source) namedValue(item gjson.Result) (name string, value gjson.Result, isPair bool) {
	if !item.IsObject() {
		return "", value, false
	}
	isCookie := false
	for key, member := range item.ForEach {
		switch key.Str {
		case "name", "key", "Name":
			name = Text(member)
		case "value", "Value":
			value = member
		case "domain":
			isCookie = true
		}
	}
	if isCookie && s.isFile && name != s.paths.RefreshCookie {
		value.Str = decodeCookie(value.Str)
	}
	return name, value, name != "" && value.Type != gjson.Null
}

// unwrap gives a field the role that the object around it implies.
func (f *field) unwrap() {
	wraps := f.parent.wraps
	if wraps.role == noRole {
		return
	}
	isListItem := strings.Trim(f.name, "0123456789") == ""
	switch {
	case strings.EqualFold(f.name, "secret") && !f.parent.inReply:
		// In a server's own settings, refresh-token.secret is the key that signs the tokens. It must not be sent.
		return
	case isListItem || slices.Contains(valueNames, Squashed(f.name)):
		f.meaning = wraps
	case f.prefix != "":
		return
	case f.role == accessLife && wraps.role == refreshToken && !strings.HasPrefix(Words(f.name), "access"):
		f.role = refreshLife
	case f.role == accessLife && wraps.role == idToken:
		f.role = idLife
	}
	f.owner, f.prefix = f.parent.wrapOwner, wraps.prefix
}

func (s *source) declaredMeaning(f field, isDeclaredCookie bool) meaning {
	switch {
	case s.isAt(f, string(s.paths.AccessToken)):
		return meaning{role: accessToken}
	case s.isAt(f, string(s.paths.RefreshToken)), isDeclaredCookie:
		return meaning{role: refreshToken}
	case s.isAt(f, string(s.paths.ExpiresIn)):
		return meaning{role: accessLife, rank: declaredExpiresIn}
	case s.isAt(f, string(s.paths.ExpiresAt)):
		return meaning{role: accessLife, rank: declaredExpiresAt}
	}
	return meaning{}
}

// isAt reports whether a dotted path leads to the field, from any root that it is under.
func (s *source) isAt(f field, path string) bool {
	rest, found := strings.CutSuffix(path, f.name)
	if s.flat && found && strings.HasSuffix(rest, ".") {
		return true
	}
	for at := f.parent; found && path != "" && at != nil; at = at.parent {
		if rest == "" {
			return at.isRoot
		}
		rest, found = strings.CutSuffix(rest, at.name+".")
	}
	return false
}

// canBeToken reports whether a field's value fits the token that its name promises. The less usual the name or
// the place, the more the value must look like a token.
func (s *source) canBeToken(f field) bool {
	const shortestUnderOddName = 12
	// In a file of settings, PROVIDER_REFRESH_TOKEN may be the very token that is meant.
	inFileSettings := s.isFile && !f.parent.standard
	isOtherToken := f.isOtherToken() && !inFileSettings
	value := strings.TrimPrefix(f.value, "Bearer ")
	switch {
	case f.parent.ignored, isOtherToken, f.value == "0", IsPlaceholder(f.value):
		return false
	case !f.vague && f.isStandard():
		return true
	case !f.isString:
		return false
	case !f.vague:
		// In a file, a value with a space in it is more likely a damaged token than a sentence, and must be refused as that.
		return s.isFile || !strings.ContainsAny(value, " \t")
	case strings.HasPrefix(f.value, `{"`):
		return false
	case f.isStandard() && f.role == accessToken:
		// A scheme may come first, as in "JWT abc". More words are a message.
		return strings.Count(f.value, " ") <= 1
	case f.prefix != "" && f.role == refreshToken:
		return s.isFile && len(f.value) >= shortestUnderOddName && LooksOpaque(f.value)
	}
	return LooksOpaque(value)
}

// Text returns a string without the space around it, or a number or boolean as it was written.
func Text(value gjson.Result) string {
	if value.Type == gjson.Number || value.IsBool() {
		return value.Raw
	}
	return strings.TrimSpace(value.Str)
}

// IsPlaceholder reports whether a value stands where a token is missing or hidden.
func IsPlaceholder(value string) bool { return placeholder.MatchString(value) }
