package refresh

import "slices"

// Supersedes reports whether s, which the operator remembers, may take the place of the state that a restore of etcd has
// brought back. It may not if someone has gone on from the restored state, since s would undo their login or logout.
func (s *State) Supersedes(restored *State) bool {
	wasEmpty := restored.ID == "" && !restored.HasTokens()
	sameSession := restored.ID == s.ID || wasEmpty
	knowsRequests := s.Handled.Logout.knowsLastOf(restored.Handled.Logout) && s.Handled.Login.knowsLastOf(restored.Handled.Login)
	knowsImport := restored.Imports.FromSpec == "" || s.HasUsed(restored.Imports.FromSpec)
	return sameSession && s.Generation >= restored.Generation && knowsRequests && knowsImport && !restored.wentOnAfter(s)
}

// wentOnAfter reports whether s has had new tokens or a logout since the last thing that happened to other.
func (s *State) wentOnAfter(other *State) bool {
	issuedAfterItsTokens := !other.Current.IssuedAt.IsZero() && s.Current.IssuedAt.After(other.Current.IssuedAt)
	issuedAfterItsEnd := other.HasEnded() && s.Current.IssuedAt.After(other.End.At)
	loggedOutSince := s.LoggedOut() && s.End.At.After(other.Current.IssuedAt) && s.End.At.After(other.End.At)
	return issuedAfterItsTokens || issuedAfterItsEnd || loggedOutSince
}

// knowsLastOf reports whether l may have handled the last request in an older log. A full log that has none of the older
// one's requests has probably dropped them all.
func (l RequestLog) knowsLastOf(older RequestLog) bool {
	isKnown := func(request string) bool { return slices.Contains(l, request) }
	allForgotten := len(l) == requestsRemembered && !slices.ContainsFunc(older, isKnown)
	return older.Last() == "" || isKnown(older.Last()) || allForgotten
}
