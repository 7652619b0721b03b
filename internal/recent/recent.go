// Package recent lets a process read its own writes before its cache has caught up with them.
package recent

import (
	"sync"

	"k8s.io/apimachinery/pkg/util/resourceversion"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// Objects holds the objects that are newer than the cache's. It only saves requests that would conflict:
// safety rests on conditional writes. The zero value is ready for use.
type Objects[T client.Object] struct {
	mutex  sync.Mutex
	newest map[client.ObjectKey]T
}

// Note records an object as the API server has just returned it. Nobody may change it afterwards.
func (o *Objects[T]) Note(object T) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	key := client.ObjectKeyFromObject(object)
	if o.newest == nil {
		o.newest = map[client.ObjectKey]T{}
	}
	if known, found := o.newest[key]; !found || !isNewer(known, object) {
		o.newest[key] = object
	}
}

// Latest returns the cached object, or a newer one that nobody may change.
func (o *Objects[T]) Latest(cached T) T {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	key := client.ObjectKeyFromObject(cached)
	if known, found := o.newest[key]; found && isNewer(known, cached) {
		return known
	}
	delete(o.newest, key)
	return cached
}

// Echoes reports whether a watch event only brings back what was noted, which the cache now has.
func (o *Objects[T]) Echoes(watched T) bool {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	key := client.ObjectKeyFromObject(watched)
	known, found := o.newest[key]
	if !found || known.GetResourceVersion() != watched.GetResourceVersion() {
		return false
	}
	delete(o.newest, key)
	return true
}

// Forget drops what is known of an object.
func (o *Objects[T]) Forget(key client.ObjectKey) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	delete(o.newest, key)
}

func isNewer(a, b client.Object) bool {
	order, err := resourceversion.CompareResourceVersion(a.GetResourceVersion(), b.GetResourceVersion())
	return err == nil && order > 0
}
