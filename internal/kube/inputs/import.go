package inputs

import (
	"maps"
	"slices"
	"time"

	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/credentials/importfile"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// parsedImport is what the Secret of spec.login.import holds. Every session keeps one in memory, so it leaves out the larger
// part of a refresh.Import, which only the plugin's logins have.
type parsedImport struct {
	tokens                      refresh.Tokens
	expiresAt, refreshExpiresAt time.Time
	extra                       map[string]token.Value
	scope                       string
	problem                     *refresh.Problem

	version   string
	digest    token.Fingerprint
	changedAt time.Time
	// generation is that of the spec whose field paths the Secret was parsed with.
	generation int64
}

func parseImport(secret input, paths extract.Paths) parsedImport {
	found, problem := importfile.Import(secret.data, paths)
	return parsedImport{
		tokens: found.Tokens, expiresAt: found.ExpiresAt, refreshExpiresAt: found.RefreshExpiresAt,
		extra: found.Extra, scope: found.Scope, problem: problem,
		version: secret.version, digest: digestOf(secret.data), changedAt: secret.changedAt,
	}
}

func (p parsedImport) expand() refresh.Import {
	return refresh.Import{
		Tokens: p.tokens, ExpiresAt: p.expiresAt, RefreshExpiresAt: p.refreshExpiresAt,
		Extra: p.extra, Scope: p.scope, Problem: p.problem,
		Version: p.version, Digest: p.digest, ChangedAt: p.changedAt,
	}
}

// digestOf identifies a Secret's raw data. States store its results, so it must never change.
func digestOf(data map[string][]byte) token.Fingerprint {
	var keysAndValues []string
	for _, key := range slices.Sorted(maps.Keys(data)) {
		keysAndValues = append(keysAndValues, key, string(data[key]))
	}
	return token.FingerprintOf(keysAndValues...)
}
