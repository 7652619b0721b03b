package refresh

import (
	"encoding/json"
	"errors"
)

// DocumentVersion is the version of the state document that this code writes.
const DocumentVersion = 1

var (
	// ErrDamaged marks a document that is no state. It hides the parser's error, which can quote a token.
	ErrDamaged = errors.New("the state document is damaged")
	// ErrTooNew marks a document of a later release, which must be left untouched.
	ErrTooNew = errors.New("the state document is of a newer version than this operator reads")
)

// Encode returns the state document.
func Encode(state State) ([]byte, error) {
	state.Version = DocumentVersion
	return json.Marshal(state)
}

// Decode reads a state document.
func Decode(document []byte) (*State, error) {
	var state State
	err := json.Unmarshal(document, &state)
	if err != nil {
		// A later version may have given any field but this one another type.
		var header struct {
			Version int `json:"version"`
		}
		if json.Unmarshal(document, &header) == nil {
			state.Version = header.Version
		}
	}
	switch {
	case state.Version > DocumentVersion:
		return nil, ErrTooNew
	case err != nil || state.Version < 1:
		return nil, ErrDamaged
	}
	return &state, nil
}
