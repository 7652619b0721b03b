// Package token has the type in which credentials are passed around, their fingerprints, and the claims of a JWT.
// It imports nothing else of this project, so every package can use it.
package token

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// Redacted is what a log or a message shows in place of a credential.
const Redacted = "[redacted]"

// Value is a credential. It prints and logs as redacted.
type Value string

// Format implements fmt.Formatter, for every verb.
func (Value) Format(out fmt.State, _ rune) { _, _ = fmt.Fprint(out, Redacted) }

// MarshalLog implements logr.Marshaler.
func (Value) MarshalLog() any { return Redacted }

// Fingerprint identifies the token. An empty token has an empty fingerprint.
func (v Value) Fingerprint() Fingerprint {
	if v == "" {
		return ""
	}
	return FingerprintOf(string(v))
}

// AppearsIn reports whether the text repeats the token. A short token may be part of a longer text by chance, so it
// counts only if it is the whole text.
func (v Value) AppearsIn(text string) bool {
	const shortestSubstring = 8
	if len(v) < shortestSubstring {
		return v != "" && text == string(v)
	}
	return strings.Contains(text, string(v))
}

// Fingerprint identifies a value without revealing it.
type Fingerprint string

// FingerprintOf returns the fingerprint of a sequence of values. Stored states hold its results, so it
// must never change.
func FingerprintOf(values ...string) Fingerprint {
	// A buffer of this size stays on the stack, and holds most tokens.
	text := make([]byte, 0, 4096)
	for _, value := range values {
		text = append(append(strconv.AppendInt(text, int64(len(value)), 10), ':'), value...)
	}
	hash := sha256.Sum256(text)
	return Fingerprint(hex.EncodeToString(hash[:12]))
}
