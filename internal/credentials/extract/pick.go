package extract

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// These rules pick a session's tokens from a document:
//
//  1. A path that the spec declares wins.
//  2. Otherwise the name must be in the table in names.go.
//  3. What is under an error or an echo of the request is ignored. So is user data, if there is a token outside it.
//  4. In a reply, the refresh token that is shallowest in the standard envelopes wins. The access token beside it goes with it.
//  5. Two different values that rank alike are ambiguous. In a file, all rank alike wherever they are.

// rank orders the candidates for one token. The lower wins, and the first element counts most.
type rank [3]int

// The first element of a rank is one of these, or the depth of a field in a standard place.
const (
	rankDeclared  = -1
	rankElsewhere = maxDepth + 1
)

func (f field) placeRank() int {
	switch {
	case f.declared:
		return rankDeclared
	case f.isStandard() && !f.rare:
		return f.parent.depth
	default:
		return rankElsewhere
	}
}

// choice keeps the best of the candidates that it is offered.
type choice struct {
	rank rank
	// best has one field for each different value of that rank, up to a number that a message can list.
	best []field
	// last is the latest field of that rank, which may repeat an earlier value.
	last field
}

func (c *choice) offer(f field, r rank) {
	const enough = 8
	switch order := slices.Compare(r[:], c.rank[:]); {
	case len(c.best) == 0 || order < 0:
		c.rank, c.best = r, []field{f}
	case order > 0:
		return
	case len(c.best) < enough && !slices.ContainsFunc(c.best, func(known field) bool { return known.value == f.value }):
		c.best = append(c.best, f)
	}
	c.last = f
}

// winner returns a field that does not exist if there was no candidate, or if the best ones differ.
func (c *choice) winner() field {
	if len(c.best) != 1 {
		return field{}
	}
	return c.best[0]
}

func (c *choice) offerAccess(f field, place int) {
	// Of two spellings of one name, the standard's comes first.
	c.offer(f, rank{place, f.rank, penalty(f.name != "access_token")})
}

func penalty(applies bool) int {
	if applies {
		return 1
	}
	return 0
}

// picked is the fields of a document that hold this session's tokens. Either may not exist.
type picked struct {
	*source
	access, refresh field
	// conflicts are the fields that claim to be the refresh token and have different values. None of them is used.
	conflicts []field
	// neighbours are the fields with a role that are beside or above the tokens, or that the spec declares.
	neighbours []field
	// incomplete is set if a refresh token may be nested too deeply to be found.
	incomplete bool
}

// pick finds the tokens. sent is the refresh token that the request carried, if any.
func (s *source) pick(sent token.Value) *picked {
	p := &picked{source: s}
	// The best access token by itself shows which refresh tokens are somebody else's.
	var accesses choice
	var ignoreUserData bool
	p.incomplete = !s.walk(func(f field) {
		if f.role == accessToken && s.canStandAlone(f) {
			accesses.offerAccess(f, f.placeRank())
		}
		isToken := f.role == accessToken || f.role == refreshToken
		showsSession := !s.isFile || f.isStandard()
		if isToken && showsSession && !f.parent.userData {
			ignoreUserData = true
		}
	})
	lone := accesses.winner()
	if s.isReplysOwn(lone) {
		p.access = lone
	}

	var refreshes choice
	s.walk(func(f field) {
		if f.role != refreshToken {
			return
		}
		// Some providers issue one pair for the app and another for the user, and either may be the one that is meant.
		isUsersPair := f.parent.name == "user" && f.accessBeside() != "" && !p.access.exists()
		isOthersUserData := ignoreUserData && f.parent.userData && !isUsersPair && !f.declared && !p.isBesideAccess(f)
		// In a file even another service's token makes the choice ambiguous, so it is dropped only if it is the only one.
		isOthersInReply := !s.isFile && p.belongsElsewhere(f)
		if !isOthersUserData && !isOthersInReply {
			refreshes.offer(f, s.refreshRank(f, sent))
		}
	})
	if len(refreshes.best) > 1 {
		p.conflicts = refreshes.best
	} else if winner := refreshes.winner(); winner.exists() && !p.belongsElsewhere(winner) {
		p.refresh = winner
	}

	p.findNeighbours(lone, p.refresh, refreshes.last)
	if p.conflicts == nil && !lone.declared {
		p.access = p.accessFor(refreshes.last, lone)
	}
	return p
}

// canStandAlone reports whether a field can be the access token even with no refresh token beside it.
func (s *source) canStandAlone(f field) bool {
	if f.declared || f.isStandard() {
		return true
	}
	clearlyNamed := !f.vague || f.prefix == ""
	return clearlyNamed && !f.parent.userData
}

// isReplysOwn reports whether an access token's place leaves no doubt that the document as a whole is about it.
func (s *source) isReplysOwn(access field) bool {
	inOnePartOfFile := s.isFile && access.exists() && access.parent.root().parent != nil
	inStandardPlace := access.isStandard() && !inOnePartOfFile
	return access.declared || inStandardPlace
}

func (o *object) root() *object {
	for !o.isRoot {
		o = o.parent
	}
	return o
}

func (f field) accessBeside() string { return f.owner.accessTokens[f.prefix] }

func (p *picked) isBesideAccess(f field) bool {
	return p.access.exists() && f.group() == p.access.group()
}

// belongsElsewhere reports whether a refresh token is for another service than the reply's own access token. A provider that
// does not rotate may pass on the user's tokens for a calendar, and those must not replace the session's.
func (p *picked) belongsElsewhere(f field) bool {
	if !p.access.exists() || f.declared || p.isBesideAccess(f) {
		return false
	}
	furtherOut := p.access.declared || f.parent.depth < p.access.parent.depth
	if f.isStandard() && furtherOut {
		return false
	}
	beside := f.accessBeside()
	if p.access.vague && beside != "" {
		// A pair is better evidence than a lone field called "token".
		return false
	}
	hasOtherAccess := beside != "" && beside != p.access.value
	hasOtherName := f.prefix != "" && !p.isFile
	return hasOtherAccess || hasOtherName
}

func (s *source) refreshRank(f field, sent token.Value) rank {
	place := f.placeRank()
	if s.isFile && !f.declared {
		place = rankElsewhere
	}
	// A name such as "refresh" is convincing in a standard place or as half of a pair, with no better name beside it.
	hasContext := f.isStandard() || f.accessBeside() != ""
	convincing := hasContext && !f.parent.hasClearRefresh
	return rank{place, penalty(f.value == string(sent)), penalty(f.vague && !convincing)}
}

// accessFor returns the access token that goes with the refresh token. A file may have that token several times, and
// lastCopy is the last. lone is the best access token by itself.
func (p *picked) accessFor(lastCopy, lone field) field {
	var beside choice
	for _, f := range slices.Concat(p.beside(p.refresh, accessToken), p.beside(lastCopy, accessToken)) {
		beside.offerAccess(f, 0)
	}
	// The cookie that the spec names as the refresh token may be called "jwt" or "token".
	isRefreshTokenAgain := beside.winner().value == p.refresh.value && p.access.exists()
	switch {
	case p.refresh.exists() && beside.winner().exists() && !isRefreshTokenAgain:
		return beside.winner()
	case p.access.exists(), !p.isFile:
		return lone
	case p.refresh.exists(), lone.vague:
		// An access token from another part of a file may be another service's, which workloads must not get.
		return field{}
	}
	return lone
}

func (p *picked) findNeighbours(tokens ...field) {
	// The bound keeps memory small for a document that repeats one name without end.
	const enough = 32
	wanted := map[group]bool{}
	for _, f := range tokens {
		if f.exists() {
			wanted[f.group()] = true
		}
		for at := f.owner; at != nil; at = at.parent {
			wanted[group{object: at.number}] = true
		}
	}
	var counts [idLife + 1]int
	p.walk(func(f field) {
		isNeighbour := f.declared || wanted[f.group()]
		if f.role != noRole && isNeighbour && counts[f.role] < enough {
			counts[f.role]++
			p.neighbours = append(p.neighbours, f)
		}
	})
}

// beside returns the fields of a role that belong together with a token.
func (p *picked) beside(anchor field, wanted role) []field {
	if !anchor.exists() {
		return nil
	}
	return p.inGroup(anchor.group(), wanted)
}

func (p *picked) inGroup(g group, wanted role) []field {
	return slices.DeleteFunc(slices.Clone(p.neighbours), func(f field) bool { return f.role != wanted || f.group() != g })
}

// anchor returns the field near which the rest of the grant is looked for.
func (p *picked) anchor() field { return cmp.Or(p.access, p.refresh) }

// valueBeside returns the one value of a role beside the access token, or else beside the refresh token.
func (p *picked) valueBeside(wanted role) string {
	var found choice
	for place, anchor := range []field{p.access, p.refresh} {
		for _, f := range p.beside(anchor, wanted) {
			found.offer(f, rank{place})
		}
	}
	return found.winner().value
}

var (
	schemeShape = regexp.MustCompile(`^[A-Za-z][\w-]{0,31}$`)
	// notSchemes are token types that say what a token is for, and not how to send it. N_A is from RFC 8693.
	notSchemes = []string{
		"na", "none", "null", "bot", "user", "app", "application", "workspace", "access", "refresh", "id", "offline", "session",
	}
)

func (p *picked) tokens() refresh.Tokens {
	tokens := refresh.Tokens{Access: p.access.token(), Refresh: p.refresh.token(), ID: token.Value(p.valueBeside(idToken))}
	if !Usable(tokens.ID) {
		tokens.ID = ""
	}
	switch stated := p.valueBeside(tokenType); {
	case slices.Contains(notSchemes, strings.TrimSuffix(Squashed(stated), "token")):
		tokens.Type = "Bearer"
	case schemeShape.MatchString(stated):
		tokens.Type = stated
	}
	return tokens
}

func (f field) token() token.Value {
	if f.isStandard() || f.declared {
		return token.Value(f.value)
	}
	return token.Value(strings.TrimPrefix(f.value, "Bearer "))
}
