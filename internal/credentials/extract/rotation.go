package extract

import (
	"regexp"
	"strings"

	"github.com/authsession/authsession/internal/token"
)

// renewalName matches, as words, a field's name after the name of the object that it is in.
var renewalName = regexp.MustCompile(
	`\b(refresh\w*|renew\w*|rotat\w*|rt)( token)?( (key|secret|value|code|ticket|handle|credential|with))?$`)

// urlPath tells a path from a token in base64, which may begin with a slash too. A path has a mark that base64 lacks, or only words.
var urlPath = regexp.MustCompile(`^/.*[^A-Za-z\d+/=]|^(/([A-Za-z]*\d*|[a-z\d]*))+$`)

// findRotation looks for the successor of the token that was sent, in a reply that has no refresh token under a known name.
// Most such providers do not rotate, so a field counts only by its likeness to the old token. It is taken if both its name and
// its length fit. With only one sign it is doubtful: neither it nor the old token can be trusted, and the session is held.
func (p *picked) findRotation(sent token.Value) (doubtful bool) {
	const shortestDoubtful, longestEnding = 16, 40
	old := string(sent)
	var likely choice
	p.walk(func(f field) {
		if !p.isUnexplained(f) || strings.Contains(f.value, old) {
			return
		}
		parentsEnding := f.parent.words[max(len(f.parent.words)-longestEnding, 0):]
		name := strings.TrimSpace(parentsEnding + " " + Words(f.name))
		renews := f.role == refreshToken || renewalName.MatchString(name)
		namesCredential := endsWith(name, "token", "key", "secret", "ticket", "credential")
		switch {
		case IsBookkeeping(name):
		case f.parent.otherServices:
			// Directly under the reply, "metadata" may describe this session and not the user.
			doubtful = doubtful || f.parent.parent.isRoot && renews && similarLength(f.value, old)
		case renews && similarLength(f.value, old):
			likely.offer(f, rank{})
		case f.parent.userData, f.role == refreshToken:
		case renews && len(f.value) >= shortestDoubtful,
			namesCredential && len(f.value) == len(old) && len(old) >= shortestDoubtful,
			sameFormat(f.value, old):
			doubtful = true
		}
	})
	if p.refresh = likely.winner(); len(likely.best) > 1 {
		p.conflicts = likely.best
	}
	mayBeHidden := doubtful || p.incomplete
	return mayBeHidden && !p.refresh.exists()
}

// isUnexplained reports whether a field could be a token, and has no other use.
func (p *picked) isUnexplained(f field) bool {
	if !f.isString || f.parent.ignored || f.isOtherToken() || f.value == string(p.access.token()) {
		return false
	}
	if IsPlaceholder(f.value) || !LooksOpaque(f.value) {
		return false
	}
	for _, path := range p.paths.Extra {
		if p.isAt(f, string(path)) {
			return false
		}
	}
	switch f.role {
	case refreshToken:
		return !p.access.exists() || f.accessBeside() == "" || f.accessBeside() == p.access.value
	case accessToken:
		return f.vague
	default:
		return f.role == noRole
	}
}

// LooksOpaque reports whether a value is no sentence, address, time or duration.
func LooksOpaque(value string) bool {
	_, isDuration := ParseSeconds(value)
	isAddress := strings.Contains(value, "://") || urlPath.MatchString(value)
	return !strings.ContainsAny(value, " \t\n") && !isAddress && !isDuration && token.ParseTime(value).IsZero()
}

func similarLength(a, b string) bool {
	return max(len(a), len(b))-min(len(a), len(b)) <= 1+len(b)/8
}

// sameFormat reports whether two tokens have the same prefix and size.
func sameFormat(a, b string) bool {
	const telling = 4
	shared := 0
	for shared < min(len(a), len(b)) && a[shared] == b[shared] {
		shared++
	}
	// A prefix that ends in a separator, such as rt_, is no coincidence even if it is short.
	if shared < telling && !strings.ContainsAny(a[min(shared, 1):shared], "_-./") {
		return false
	}
	if strings.HasPrefix(b, "eyJ") {
		// All JWTs start alike, so theirs must be of exactly one size.
		return len(a) == len(b)
	}
	return similarLength(a, b)
}
