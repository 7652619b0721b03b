package importfile

import (
	"cmp"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

var (
	cookieHeader = regexp.MustCompile(`(?i)^(?:[<>] |\s*)(set-)?cookie:\s*(.*)$`)
	cookieName   = regexp.MustCompile(`^[^\s=;:"'&?]+=`)
	chunkName    = regexp.MustCompile(`^(.+)\.\d\d?$`)
	chunkLine    = regexp.MustCompile(`^[\w.-]*token\.\d\d?=[^=]`)
	// heading matches the name of a table's next column, such as oauth2_client_id.
	heading = regexp.MustCompile(`^[a-z]+\d?(_[a-z]+)+$`)
	// cookieAttribute tells the value of a Set-Cookie header from that of a Cookie header.
	cookieAttribute = regexp.MustCompile(`(?i);\s*((path|domain|expires|max-age|samesite)=|(secure|httponly|partitioned)\s*(;|$))`)
)

// longAgo is later than the dates with which servers delete a cookie. A saved cookie is not judged by today's date.
var longAgo = time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)

// cookieJar has what a text's Cookie and Set-Cookie headers, or the rows of a cookie jar or a browser's table, say.
type cookieJar struct {
	sent []*http.Cookie
	// set has the values of Set-Cookie headers.
	set []string
}

// collectCookies returns nil for a text with no cookie, and for a file of settings that has some cookie beside its refresh token.
func collectCookies(lines []string, paths extract.Paths) *cookieJar {
	var jar cookieJar
	var hasRefreshCookie, hasRefreshSetting bool
	for _, line := range lines {
		if jar.add(line) {
			isDeclared := paths.RefreshCookie != "" && strings.Contains(line, paths.RefreshCookie)
			hasRefreshCookie = hasRefreshCookie || isDeclared || mentionsRefresh(line)
		} else if end := strings.IndexAny(line, "=:"); end > 0 && !isComment(line) && extract.NamesRefreshToken(line[:end]) {
			hasRefreshSetting = true
		}
	}
	isSettingsFile := hasRefreshSetting && !hasRefreshCookie
	if isSettingsFile || len(jar.sent)+len(jar.set) == 0 {
		return nil
	}
	return &jar
}

// add takes the cookies in a line, and reports whether it has any.
func (j *cookieJar) add(line string) bool {
	before := len(j.sent) + len(j.set)
	switch header := cookieHeader.FindStringSubmatch(line); {
	case header != nil && header[1] != "" && header[2] != "":
		j.set = append(j.set, header[2])
	case header != nil:
		j.sent = append(j.sent, splitCookies(header[2])...)
	case cookieName.MatchString(line) && !isComment(line) && cookieAttribute.MatchString(line):
		j.set = append(j.set, line)
	case chunkLine.MatchString(line):
		j.sent = append(j.sent, splitCookies(line)...)
	default:
		j.sent = append(j.sent, cookieRow(line)...)
	}
	return len(j.sent)+len(j.set) > before
}

// parse lets what a server has set or deleted replace what the browser sent to it.
func (j *cookieJar) parse(lines []string, paths extract.Paths) (extract.Document, *refresh.Problem) {
	if problem := checkNotWrapped(lines); problem != nil {
		return extract.Document{}, problem
	}
	replaced := map[string]bool{}
	for _, header := range j.set {
		name, _, _ := strings.Cut(header, "=")
		replaced[strings.TrimSpace(name)] = true
	}
	kept := slices.DeleteFunc(j.sent, func(cookie *http.Cookie) bool { return replaced[cookie.Name] })
	return cookieDocument(append(kept, extract.LiveCookies(j.set, longAgo)...), paths)
}

// isCookieList reports whether a line is the value of a Cookie header. A line of an environment or properties file is not,
// since a semicolon or a percent sign in it is part of the token.
func isCookieList(line string) bool {
	name, value, _ := strings.Cut(line, "=")
	isTokenVariable := variable.MatchString(line) && extract.NamesRefreshToken(name)
	hasSettingsSyntax := strings.HasPrefix(value, "'") || strings.HasPrefix(value, " ") || strings.HasPrefix(name, "$") ||
		strings.Contains(value, `\=`) || strings.Contains(value, `\:`) || strings.Contains(value, " #")
	return cookieName.MatchString(line) && !isComment(line) && !isTokenVariable && !hasSettingsSyntax && splitCookies(line) != nil
}

// nameAndToken reads a refresh token's name and then a value that is no mere word, as a properties file may have it.
func nameAndToken(line string) []*http.Cookie {
	words := strings.Fields(line)
	if len(words) != 2 || !extract.NamesRefreshToken(words[0]) || heading.MatchString(words[1]) {
		return nil
	}
	isAssignment := strings.ContainsAny(words[0]+words[1][:1], "=:")
	isWord := len(words[1]) <= longestWord && !strings.ContainsAny(words[1], "0123456789")
	if isAssignment || isWord {
		return nil
	}
	return []*http.Cookie{{Name: words[0], Value: words[1]}}
}

// cookieDocument joins the parts of a cookie that was too long for a browser, such as sb-auth-token.0 and sb-auth-token.1.
func cookieDocument(cookies []*http.Cookie, paths extract.Paths) (extract.Document, *refresh.Problem) {
	var fields extract.Builder
	chunks := map[string][]*http.Cookie{}
	for _, cookie := range cookies {
		if match := chunkName.FindStringSubmatch(cookie.Name); match != nil {
			chunks[match[1]] = append(chunks[match[1]], cookie)
		} else {
			fields.AddCookie(cookie, paths)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(chunks)) {
		var whole strings.Builder
		slices.SortFunc(chunks[name], func(a, b *http.Cookie) int { return cmp.Or(len(a.Name)-len(b.Name), cmp.Compare(a.Name, b.Name)) })
		for i, chunk := range chunks[name] {
			if chunk.Name != name+"."+strconv.Itoa(i) && strings.Contains(name, "token") {
				return extract.Document{}, cutShort()
			}
			whole.WriteString(chunk.Value)
		}
		fields.AddCookie(&http.Cookie{Name: name, Value: whole.String()}, paths)
	}
	return extract.Document{JSON: fields.JSON(), Settings: true}, nil
}

// splitCookies does not use http.ParseCookie, which refuses a whole header over one cookie with JSON in it.
// It returns nil if a part is no cookie, since the semicolon may then be part of a value.
func splitCookies(line string) (cookies []*http.Cookie) {
	for pair := range strings.SplitSeq(strings.TrimSuffix(strings.TrimSpace(line), ";"), ";") {
		name, value, found := strings.Cut(strings.TrimSpace(pair), "=")
		if !found && !strings.HasPrefix(pair, " ") {
			return nil
		}
		// The padding of a bare token in base64 is no value.
		if strings.Trim(value, "=") != "" {
			cookies = append(cookies, &http.Cookie{Name: name, Value: value})
		}
	}
	return cookies
}

// cookieRow reads a line of a Netscape cookie jar, or a row of a browser's table of cookies or local storage. It returns nil for
// any other line with tabs, such as the headings of a spreadsheet.
func cookieRow(line string) []*http.Cookie {
	const jarColumns, tableColumns = 7, 4
	if !strings.Contains(line, "\t") {
		return nil
	}
	columns := strings.SplitN(strings.TrimPrefix(line, "#HttpOnly_"), "\t", jarColumns+1)
	switch {
	case isComment(columns[0]):
	case len(columns) == jarColumns && slices.Contains([]string{"TRUE", "FALSE"}, strings.ToUpper(columns[1])):
		return []*http.Cookie{{Name: columns[5], Value: strings.TrimSpace(columns[6]), Expires: token.ParseTime(columns[4])}}
	case columns[0] == "", strings.ContainsAny(columns[0], "= "), strings.HasSuffix(columns[0], ":"):
		// This is a setting, with tabs to align it.
	case len(columns) >= tableColumns && strings.HasPrefix(columns[3], "/"), isEncoded(columns[1]):
		return []*http.Cookie{{Name: columns[0], Value: columns[1]}}
	default:
		return nameAndToken(line)
	}
	return nil
}
