package importfile

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/credentials/secretvalue"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// valueKeys each hold one value that goes with the refresh token.
var valueKeys = []string{v1alpha1.AccessTokenKey, v1alpha1.IDTokenKey, v1alpha1.TokenTypeKey, v1alpha1.ExpiresAtKey}

// Import reads an import Secret. refresh_token and session.json each take all that Session does. Without
// them, a file under any other key is searched.
func Import(data map[string][]byte, paths extract.Paths) (refresh.Import, *refresh.Problem) {
	switch {
	case hasValue(data[v1alpha1.RefreshTokenKey]):
		found, problem := Session(data[v1alpha1.RefreshTokenKey], paths)
		if problem == nil && found.Refresh == "" {
			text, _ := pasted(data[v1alpha1.RefreshTokenKey])
			problem = noRefreshToken(text)
		}
		if problem != nil {
			return refresh.Import{}, inKey(v1alpha1.RefreshTokenKey, problem)
		}
		return withValueKeys(found, data)
	case data[v1alpha1.SessionKey] != nil:
		found, problem := Session(data[v1alpha1.SessionKey], paths)
		return found, inKey(v1alpha1.SessionKey, problem)
	}

	found, problem := searchKeys(data, paths)
	if problem != nil {
		return refresh.Import{}, problem
	}
	_, hasRefreshKey := data[v1alpha1.RefreshTokenKey]
	hasAccess := hasValue(data[v1alpha1.AccessTokenKey])
	hasMisspeltKey := !hasRefreshKey && hasMisnamedToken(data, found.Refresh, paths)
	switch {
	case found.Refresh != "" && !hasMisspeltKey:
		return found, nil
	case hasRefreshKey && !hasAccess:
		return refresh.Import{}, refresh.Problemf(v1alpha1.ReasonKeyNotFound, "has an empty refresh_token. Put the token there.")
	case !hasAccess, hasMisspeltKey:
		return refresh.Import{}, refresh.Problemf(v1alpha1.ReasonKeyNotFound,
			"has no key refresh_token or session.json; %s. Rename the key, or add it.", secretvalue.ListKeys(data))
	}
	return withValueKeys(refresh.Import{}, data)
}

// Handover reads the Secret that the plugin writes. The plugin has found and checked the tokens, and may be of another
// release, so they are neither searched nor judged by their looks a second time.
func Handover(data map[string][]byte, paths extract.Paths) (refresh.Import, *refresh.Problem) {
	values := map[string]string{}
	for key, value := range data {
		if text := secretvalue.Unquoted(string(value)); text != "null" {
			values[key] = text
		}
	}
	if values[v1alpha1.RefreshTokenKey] == "" && values[v1alpha1.AccessTokenKey] == "" {
		return Import(data, paths)
	}
	return withValues(refresh.Import{Tokens: refresh.Tokens{Refresh: token.Value(values[v1alpha1.RefreshTokenKey])}}, values)
}

// hasMisnamedToken reports whether a key such as REFRESH_TOKEN or refresh-token.txt has another value than the token that was found.
// That is probably the one that is meant, and the other may be another service's.
func hasMisnamedToken(data map[string][]byte, found token.Value, paths extract.Paths) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(data)), func(key string) bool {
		namesToken := extract.NamesRefreshToken(key) || extract.NamesRefreshToken(strings.TrimSuffix(key, path.Ext(key)))
		switch {
		case !hasValue(data[key]):
			return false
		case found == "":
			return namesToken || strings.HasPrefix(extract.Squashed(key), "refreshtoken")
		case namesToken:
			held, _ := Session(data[key], paths)
			return held.Refresh != found
		}
		return false
	})
}

func hasValue(data []byte) bool {
	text, problem := pasted(data)
	return text != "" || problem != nil
}

// searchKeys looks for a file with a refresh token, as `kubectl create secret --from-file` names it. Beside an
// access_token key, other files are taken to be for something else.
func searchKeys(data map[string][]byte, paths extract.Paths) (found refresh.Import, _ *refresh.Problem) {
	keys := slices.Sorted(maps.Keys(data))
	if hasValue(data[v1alpha1.AccessTokenKey]) {
		keys = []string{v1alpha1.AccessTokenKey}
	}
	var holders []string
	for _, key := range keys {
		var inFile refresh.Import
		text, problem := pasted(data[key])
		if problem == nil {
			inFile, problem = search(text, paths)
		}
		// A keystore or a note may be in the Secret too. But a file that cannot be read may hold the newer token.
		mayHoldToken := len(keys) == 1 || strings.Contains(strings.ToLower(string(data[key])), "token")
		if problem != nil && mayHoldToken {
			return refresh.Import{}, inKey(key, problem)
		}
		if inFile.Refresh != "" && inFile.Refresh != found.Refresh {
			found, holders = inFile, append(holders, secretvalue.ShowKey(key))
		}
	}
	if len(holders) > 1 {
		return refresh.Import{}, invalid("%s", extract.Ambiguous(holders))
	}
	return found, nil
}

func withValueKeys(found refresh.Import, data map[string][]byte) (refresh.Import, *refresh.Problem) {
	values := map[string]string{}
	for _, key := range valueKeys {
		var problem *refresh.Problem
		if values[key], problem = pasted(data[key]); problem != nil {
			return refresh.Import{}, inKey(key, problem)
		}
	}
	found, problem := withValues(found, values)
	if problem != nil {
		return refresh.Import{}, problem
	}
	// The refresh token has passed its check already.
	return checked(found, true)
}

// withValues adds the values of a Secret's valueKeys. They win over what the refresh token came with.
func withValues(found refresh.Import, values map[string]string) (refresh.Import, *refresh.Problem) {
	if access := token.Value(values[v1alpha1.AccessTokenKey]); access != "" && access != found.Access {
		found.Access, found.ExpiresAt = access, access.Claims().Expiry.Time().UTC()
	}
	found.ID = cmp.Or(token.Value(values[v1alpha1.IDTokenKey]), found.ID)
	found.Type = cmp.Or(values[v1alpha1.TokenTypeKey], found.Type)
	if text := values[v1alpha1.ExpiresAtKey]; text != "" {
		if found.ExpiresAt = token.ParseTime(text); found.ExpiresAt.IsZero() {
			return refresh.Import{}, invalid("has an expires_at that is no time with a zone. " +
				"Write it as 2030-01-02T15:04:05Z or as Unix seconds, or leave it out.")
		}
	}
	if problem := checkStorable(found); problem != nil {
		return refresh.Import{}, problem
	}
	return found, nil
}

func inKey(key string, problem *refresh.Problem) *refresh.Problem {
	if problem == nil {
		return nil
	}
	return refresh.Problemf(problem.Reason, "has a key %s that %s", secretvalue.ShowKey(key), problem.Message)
}
