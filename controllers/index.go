package controllers

import (
	"slices"
	"sync"

	"sigs.k8s.io/controller-runtime/pkg/client"
)

// index finds sessions by a key. A field index on the cache would do the same with a map for each key, which
// at ten thousand sessions is tens of megabytes. The zero value is ready for use.
type index[K comparable] struct {
	mutex    sync.RWMutex
	sessions map[K][]client.ObjectKey
	keys     map[client.ObjectKey][]K
}

// set replaces a session's keys.
func (x *index[K]) set(session client.ObjectKey, keys []K) {
	x.mutex.Lock()
	defer x.mutex.Unlock()
	for _, old := range slices.Clone(x.keys[session]) {
		if !slices.Contains(keys, old) {
			x.remove(session, old)
		}
	}
	for _, key := range keys {
		x.add(session, key)
	}
}

// reserve gives the session a key unless another has it, and returns the session that had it first.
func (x *index[K]) reserve(session client.ObjectKey, key K) client.ObjectKey {
	x.mutex.Lock()
	defer x.mutex.Unlock()
	if len(x.sessions[key]) == 0 {
		x.add(session, key)
	}
	return x.sessions[key][0]
}

// release takes the keys from the session, if it has them.
func (x *index[K]) release(session client.ObjectKey, keys []K) {
	x.mutex.Lock()
	defer x.mutex.Unlock()
	for _, key := range slices.Clone(x.keys[session]) {
		if slices.Contains(keys, key) {
			x.remove(session, key)
		}
	}
}

// find returns the sessions that have any of the keys.
func (x *index[K]) find(keys ...K) (sessions []client.ObjectKey) {
	x.mutex.RLock()
	defer x.mutex.RUnlock()
	for _, key := range keys {
		sessions = append(sessions, x.sessions[key]...)
	}
	return sessions
}

// sharingAKey returns the other sessions that have one of the session's keys.
func (x *index[K]) sharingAKey(session client.ObjectKey) (others []client.ObjectKey) {
	x.mutex.RLock()
	defer x.mutex.RUnlock()
	for _, key := range x.keys[session] {
		others = append(others, x.sessions[key]...)
	}
	return slices.DeleteFunc(others, func(other client.ObjectKey) bool { return other == session })
}

func (x *index[K]) add(session client.ObjectKey, key K) {
	if x.keys == nil {
		x.sessions, x.keys = map[K][]client.ObjectKey{}, map[client.ObjectKey][]K{}
	}
	if !slices.Contains(x.keys[session], key) {
		x.sessions[key], x.keys[session] = append(x.sessions[key], session), append(x.keys[session], key)
	}
}

func (x *index[K]) remove(session client.ObjectKey, key K) {
	removeFrom(x.sessions, key, session)
	removeFrom(x.keys, session, key)
}

func removeFrom[K, V comparable](lists map[K][]V, key K, value V) {
	if lists[key] = slices.DeleteFunc(lists[key], func(v V) bool { return v == value }); len(lists[key]) == 0 {
		delete(lists, key)
	}
}
