package refresh

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync"
)

const (
	// DocumentVersion is the latest version of the state document. Only a state with a registered client has it, because the
	// releases before it would drop the client. Any other has firstVersion, and still opens after a rollback.
	DocumentVersion = 2
	firstVersion    = 1
	// MaxDocumentSize is what a Secret can hold.
	MaxDocumentSize = 1 << 20
)

var (
	// ErrDamaged marks a document that is no state. It hides the parser's error, which can quote a token.
	ErrDamaged = errors.New("the state document is damaged")
	// ErrTooNew marks a document of a later release, which must be left untouched.
	ErrTooNew = errors.New("the state document is of a newer version than this operator reads")
)

// Encode returns the state document. If that would not fit in a Secret, it leaves out the longest values of
// provider.extraFields, because the tokens must be stored whatever came with them.
func Encode(state State) ([]byte, error) {
	for {
		document, err := Marshal(newStoredState(&state))
		if err != nil || len(document) <= MaxDocumentSize {
			return document, err
		}
		if dropped := state.Candidate.dropLongestExtras() || state.Current.dropLongestExtras(); !dropped {
			return document, nil
		}
	}
}

// emptyStates spares Decode, which runs in every reconcile, from allocating a stored form of 3 KB that it needs only briefly.
var emptyStates = sync.Pool{New: func() any { return new(storedState) }}

// Decode reads the state document of any release. It is the only reader of stored states.
func Decode(document []byte) (*State, error) {
	stored := emptyStates.Get().(*storedState)
	defer func() {
		*stored = storedState{}
		emptyStates.Put(stored)
	}()
	err := json.Unmarshal(document, stored)
	if err != nil {
		// A later version may have given any field but this one another type.
		var header struct {
			Version int `json:"version"`
		}
		if json.Unmarshal(document, &header) == nil {
			stored.Version = header.Version
		}
	}
	switch {
	case stored.Version > DocumentVersion:
		return nil, ErrTooNew
	case err != nil || stored.Version < firstVersion:
		return nil, ErrDamaged
	}
	migrate(stored)
	return stored.state(), nil
}

// Marshal is json.Marshal without its escapes for HTML, each of which turns one byte into six.
func Marshal(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes()), err
}

// dropLongestExtras drops a quarter of them, and reports whether there were any.
func (f *TokenFamily) dropLongestExtras() bool {
	keys := slices.SortedFunc(maps.Keys(f.Extra), func(a, b string) int {
		return cmp.Or(cmp.Compare(len(f.Extra[a]), len(f.Extra[b])), cmp.Compare(a, b))
	})
	f.Extra = maps.Clone(f.Extra)
	for _, key := range keys[len(keys)*3/4:] {
		delete(f.Extra, key)
	}
	return len(keys) > 0
}
