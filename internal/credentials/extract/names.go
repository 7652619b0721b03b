package extract

import (
	"regexp"
	"slices"
	"strings"
)

// role is what a field holds.
type role int

const (
	noRole role = iota
	accessToken
	refreshToken
	idToken
	tokenType
	// accessLife, refreshLife and idLife are an expiry or a lifetime. The value shows which.
	accessLife
	refreshLife
	idLife
)

func (r role) isToken() bool { return r == accessToken || r == refreshToken || r == idToken }

// meaning is what a field's name says about it.
type meaning struct {
	role role
	// rank orders the names of one role. Lower is more trusted.
	rank int
	// vague is set if other things go by the name too. rare is set if it must not hide a more common name further in.
	vague, rare bool
	// prefix is the rest of the name, as words: SHOP_REFRESH_TOKEN is the refresh token of "shop".
	prefix string
}

// tokenNames are in lower case and without separators.
var tokenNames = map[string]meaning{
	"accesstoken":        {role: accessToken, rank: 1},
	"access":             {role: accessToken, rank: 2, vague: true},
	"token":              {role: accessToken, rank: 3, vague: true},
	"accessjwt":          {role: accessToken, rank: 4, rare: true},
	"accesstokencookie":  {role: accessToken, rank: 5, rare: true},
	"bearertoken":        {role: accessToken, rank: 6, rare: true, vague: true},
	"authtoken":          {role: accessToken, rank: 7, rare: true, vague: true},
	"oauthtoken":         {role: accessToken, rank: 8, rare: true, vague: true},
	"jwttoken":           {role: accessToken, rank: 9, rare: true, vague: true},
	"jwt":                {role: accessToken, rank: 10, rare: true, vague: true},
	"refreshtoken":       {role: refreshToken},
	"refresh":            {role: refreshToken, vague: true},
	"refreshtokencookie": {role: refreshToken, rare: true},
	"refreshjwt":         {role: refreshToken, rare: true},
	"renewtoken":         {role: refreshToken, rare: true},
	"renewaltoken":       {role: refreshToken, rare: true},
	"offlinetoken":       {role: refreshToken, rare: true, vague: true},
	"idtoken":            {role: idToken},
	"tokentype":          {role: tokenType},
}

// The ranks of the lifetimes that the spec names, which come before all others.
const (
	declaredExpiresIn = -2
	declaredExpiresAt = -1
)

var (
	// lifeName matches a name without its separators. The first group says whose life it is.
	lifeName = regexp.MustCompile(`^(refresh|rt|access|id)?(?:token)?(?:hard)?(?:expir(?:es?|y|ation)|exp|ttl|lifetime|validity|validuntil)` +
		`(?:in|at|on|after|date|time|datetime|timestamp)?(?:utc|sec|secs|seconds|ms|millis)?$`)
	// standardLifeNames are trusted over a JWT's own expiry, the first one most. Other names vary in unit and meaning.
	standardLifeNames = []string{"expiresinsec", "expiresin", "expiresat", "expireson", "expiry", "expirydate"}
	// Every name above has one of these hints in it, which spares most other names the look-up.
	tokenHints = []string{"token", "refresh", "access", "jwt"}
	lifeHints  = []string{"exp", "ttl", "lifetime", "valid"}

	// emptyPrefixes say nothing about whose token it is.
	emptyPrefixes = []string{"x", "new", "next", "current", "oauth", "oauth2", "jwt"}
	// spentPrefixes mark a token that has been replaced.
	spentPrefixes = []string{"old", "previous", "prev"}
	// forgeryPrefixes mark a value that guards a token's cookie against forged requests.
	forgeryPrefixes = []string{"csrf", "xsrf"}

	// standardEnvelopes are the objects in which replies most often have their tokens.
	standardEnvelopes = []string{"data", "session", "currentSession", "tokens", "token", "result", "authed_user", "AuthenticationResult"}
	// An object describes the user if its name has one of userDataWords, or ends in one of userDataEndings. It may hold the
	// user's tokens for other services.
	userDataWords   = []string{"profile", "metadata", "identities", "provider", "providers", "connections", "integrations", "linked"}
	userDataEndings = []string{"user", "users", "user info", "user data", "user details"}
	// echoNames are objects that repeat the request.
	echoNames = []string{"request", "params", "input", "received"}
	// ErrorNames say that the call failed, if they have a value.
	ErrorNames = []string{"error", "errors", "errorcode", "errcode", "fault"}

	// valueNames hold the token inside an object that is named after it, as in "refresh": {"token": ...}.
	valueNames = []string{"token", "value", "secret", "jwt", "jwttoken", "tokenvalue"}
	// labelNames say which token such an object holds, if its own name does not, as in {"type": "refresh", "value": ...}.
	labelNames = []string{"credential_type", "credentialType", "type", "kind"}

	// bookkeepingEndings name values that look random and are not this session's credentials.
	bookkeepingEndings = []string{
		"id", "uuid", "jti", "state", "nonce", "signature", "hash", "time", "timestamp", "date", "path", "url", "uri", "version",
		"csrf token", "xsrf token", "id token", "old token", "previous token", "prev token", "provider token",
	}
)

// longestName bounds the work that is done for one name.
const longestName = 512

// meaningOf looks up the longest known ending of a name. Letter case and separators do not matter.
func meaningOf(name string) meaning {
	const shortestName, longestEnding = 3, 7
	if len(name) < shortestName || len(name) > longestName {
		return meaning{}
	}
	lower := strings.ToLower(name)
	isInName := func(hint string) bool { return strings.Contains(lower, hint) }
	mayBeLife := slices.ContainsFunc(lifeHints, isInName)
	if !mayBeLife && !slices.ContainsFunc(tokenHints, isInName) {
		return meaning{}
	}
	words := strings.Fields(Words(name))
	for start := max(len(words)-longestEnding, 0); start < len(words); start++ {
		ending := strings.Join(words[start:], "")
		found := tokenNames[ending]
		if found.role == noRole && mayBeLife {
			found = meaningOfLife(ending)
		}
		if found.role == noRole {
			continue
		}
		prefix := slices.DeleteFunc(words[:start], func(word string) bool { return slices.Contains(emptyPrefixes, word) })
		if found.prefix = strings.Join(prefix, " "); endsWith(found.prefix, forgeryPrefixes...) {
			return meaning{}
		}
		return found
	}
	return meaning{}
}

func meaningOfLife(name string) meaning {
	match := lifeName.FindStringSubmatch(name)
	if match == nil {
		return meaning{}
	}
	found := meaning{role: accessLife, rank: slices.Index(standardLifeNames, name)}
	if found.rank < 0 {
		found.rank, found.vague = len(standardLifeNames), true
	}
	switch match[1] {
	case "refresh", "rt":
		found.role = refreshLife
	case "id":
		found.role = idLife
	}
	return found
}

// namesOneToken reports whether an object or cookie of this name stands for one token. "token" and "jwt" also name whole replies.
func (m meaning) namesOneToken() bool {
	isBareAccessOrRefresh := m == tokenNames["access"] || m == tokenNames["refresh"]
	return isBareAccessOrRefresh || m.isClearToken()
}

func (m meaning) isClearToken() bool { return m.role.isToken() && !m.vague }

// isOtherToken reports whether the name is that of a token which a reply has beside this session's.
func (m meaning) isOtherToken() bool {
	return endsWith(m.prefix, spentPrefixes...) || endsWith(m.prefix, "provider")
}

// NamesRefreshToken reports whether a field or cookie of this name can only be a refresh token.
func NamesRefreshToken(name string) bool {
	found := meaningOf(name)
	return found.role == refreshToken && !found.vague
}

// IsBookkeeping reports whether a name, given as words, is that of an ID, a time or the like.
func IsBookkeeping(words string) bool { return endsWith(words, bookkeepingEndings...) }

// IsUserDataOrEcho reports whether an object, whose name is given as words, describes the user or repeats the request.
func IsUserDataOrEcho(words string) bool {
	return isUserData(words) || slices.Contains(echoNames, words)
}

func isUserData(words string) bool {
	return hasUserDataWord(words) || endsWith(words, userDataEndings...)
}

func hasUserDataWord(words string) bool {
	for word := range strings.FieldsSeq(words) {
		if slices.Contains(userDataWords, word) {
			return true
		}
	}
	return false
}

// endsWith reports whether the last words of a text are one of the endings.
func endsWith(words string, endings ...string) bool {
	return slices.ContainsFunc(endings, func(ending string) bool {
		rest, found := strings.CutSuffix(words, ending)
		atWordStart := rest == "" || rest[len(rest)-1] == ' '
		return found && atWordStart
	})
}

// Words turns RefreshToken, refresh_token and "Refresh token" alike into "refresh token".
func Words(text string) string {
	isUpper := func(i int) bool { return i >= 0 && 'A' <= text[i] && text[i] <= 'Z' }
	isLower := func(i int) bool { return i < len(text) && 'a' <= text[i] && text[i] <= 'z' }
	out, inWord := make([]byte, 0, 64), false
	for i := range len(text) {
		letter := text[i]
		if isUpper(i) {
			// As in APIToken. OAuth is one word.
			endsAbbreviation := isUpper(i-2) && isLower(i+1)
			inWord = inWord && isUpper(i-1) && !endsAbbreviation
			letter += 'a' - 'A'
		} else if isDigit := '0' <= letter && letter <= '9'; !isDigit && !isLower(i) {
			inWord = false
			continue
		}
		if !inWord && len(out) > 0 {
			out = append(out, ' ')
		}
		out, inWord = append(out, letter), true
	}
	return string(out)
}

// Squashed turns RefreshToken, refresh_token and "Refresh token" alike into "refreshtoken".
func Squashed(name string) string { return strings.ReplaceAll(Words(name), " ", "") }
