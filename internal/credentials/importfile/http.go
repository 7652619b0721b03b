package importfile

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/refresh"
)

var (
	// statusLine may follow the "< " of curl -v, the indent of wget -S, or a progress meter.
	statusLine = regexp.MustCompile(`(?:^|\s|--)HTTP/\d(?:\.\d)? (\d{3})\b`)
	headerLine = regexp.MustCompile(`^(?:< |\s*)([\w-]+):\s*(.*)$`)
	// traceLine is what else curl -v prints. The request is in there, and its token is the one that was spent.
	traceLine = regexp.MustCompile(`^(?:[*>]( |$)|[{}] \[\d+ bytes data\]|[\d\s.:kM-]+(--:--|\d:\d\d:\d\d)|Note: )`)
	// redirectStart is what comes before the query or fragment of a URL, which may have a route such as #/callback.
	redirectStart = regexp.MustCompile(`^([a-z][\w.+-]*:/[^?#]*(#/[^?#=]*)?)?[?#]`)
)

func isStatusLine(line string) bool {
	isSettingOrTrace := strings.ContainsAny(line, `"=#`) || strings.HasPrefix(line, "* ")
	return strings.Contains(line, "HTTP/") && !isSettingOrTrace && statusLine.MatchString(line)
}

// parseHTTPReply reads a reply with its headers, as curl -i or -v, wget -S and HTTPie print it.
func parseHTTPReply(lines []string, paths extract.Paths) (document extract.Document, problem *refresh.Problem) {
	if problem := checkNotWrapped(lines); problem != nil {
		return extract.Document{}, problem
	}
	status, header, body := splitReply(lines)
	if status >= http.StatusBadRequest {
		return extract.Document{}, invalid("is the reply to a request that failed with HTTP %d. Save the reply of a successful login.", status)
	}
	switch {
	case jsonStart.MatchString(body):
		document, problem = parseJSON(body)
	case extract.IsForm([]byte(body)):
		document, problem = parseForm(body, paths)
	case strings.HasPrefix(body, "<") && !extract.IsHTML([]byte(body)):
		document, problem = parseXML(body)
	case mentionsRefresh(body) && !strings.HasPrefix(body, "<"):
		problem = cutShort()
	}
	document.Settings = false
	// Beside a refresh token in the body, a cookie is a signed copy that only a browser can use, unless the spec names it.
	inBody, objection := extract.ReadFile(document, paths)
	settled := inBody.Refresh != "" && paths.RefreshCookie == ""
	if settled || objection != nil || problem != nil {
		return document, problem
	}
	cookies := extract.LiveCookies(header.Values("Set-Cookie"), longAgo)
	for name := range header {
		if extract.NamesRefreshToken(name) {
			cookies = append(cookies, &http.Cookie{Name: name, Value: url.PathEscape(header.Get(name))})
		}
	}
	members := []byte("{")
	if strings.HasPrefix(document.JSON, "{") {
		members = withComma([]byte(strings.TrimSpace(strings.TrimSuffix(document.JSON, "}"))))
	}
	inCookies, problem := cookieDocument(cookies, paths)
	return extract.Document{JSON: fmt.Sprintf("%s%q:%s}", members, extract.CookiesName, inCookies.JSON)}, problem
}

// splitReply returns the last reply in the text, with the cookies of those before it: an interim reply, a proxy's, or a redirect.
// net/http's reader is no use here: it knows no HTTP/2, and Content-Length no longer fits a body that was copied.
func splitReply(reply []string) (status int, header http.Header, body string) {
	var inHeader bool
	var lines []string
	for _, line := range reply {
		switch {
		case isStatusLine(line):
			status, _ = strconv.Atoi(statusLine.FindStringSubmatch(line)[1])
			inHeader, header = true, http.Header{"Set-Cookie": header["Set-Cookie"]}
			// With -v the body goes to another stream, and may come first. But in a copy of a terminal, that is the request's.
			if isVerbose := strings.Contains(line, "< HTTP/"); !isVerbose || isCurl(reply[0]) {
				lines = nil
			}
		case traceLine.MatchString(line):
		case inHeader && headerLine.MatchString(line):
			field := headerLine.FindStringSubmatch(line)
			header.Add(field[1], strings.TrimSpace(field[2]))
		case inHeader && strings.Trim(line, "< \t") == "":
			inHeader = false
		case status != 0 || strings.HasPrefix(line, "{") || len(lines) > 0:
			// A body whose empty line was lost in copying is a body all the same.
			inHeader, lines = false, append(lines, line)
		}
	}
	return status, header, strings.TrimSpace(strings.Join(lines, "\n"))
}

// formIn returns a form-encoded reply, which may be the query or the fragment of a redirect's URL, or "". One pair by itself is
// read as a cookie, which may hold a whole session.
func formIn(line string) string {
	start := redirectStart.FindString(line)
	hasPairs := strings.Contains(line, "&") || strings.HasPrefix(line, "access_token=")
	switch form := line[len(start):]; {
	case !extract.IsForm([]byte(form)):
	case start != "" && strings.Count(form, "#") == 1:
		// One # begins the URL's fragment. Several are part of a token that was not encoded, and stay in it.
		return strings.ReplaceAll(form, "#", "&")
	case start != "":
		return form
	case hasPairs && !strings.Contains(line, ";") && !variable.MatchString(line):
		return form
	}
	return ""
}

func parseForm(line string, paths extract.Paths) (extract.Document, *refresh.Problem) {
	// zsh prints a percent sign after output that has no final line break. No form ends in one.
	line = strings.TrimSuffix(line, "%")
	if _, err := url.PathUnescape(line); err != nil && mentionsRefresh(line) {
		return extract.Document{}, invalid("is a form with a broken %% escape. Copy all of it, or give only the refresh token.")
	}
	return extract.DecodeForm(line, paths), nil
}
