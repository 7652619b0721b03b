package nscache

import (
	"context"

	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

// Objects returns all objects of a kind from a Cache or from controller-runtime's own, apart from those in namespaces that are not
// available. They are shared, so nobody may change them. List copies each object's struct even with UnsafeDisableDeepCopy,
// which for 50,000 AuthSessions takes 50 MiB.
func Objects[T client.Object](ctx context.Context, from cache.Informers, kind T) ([]T, error) {
	found, err := from.GetInformer(ctx, kind)
	if err != nil {
		return nil, err
	}
	var stores []toolscache.Store
	if merged, isMerged := found.(*mergedInformer); isMerged {
		for _, informer := range merged.informers {
			if informer.forbidden() == nil && informer.HasSynced() {
				stores = append(stores, informer.GetStore())
			}
		}
	} else {
		stores = append(stores, found.(toolscache.SharedIndexInformer).GetStore())
	}
	var objects []T
	for _, store := range stores {
		for _, object := range store.List() {
			objects = append(objects, object.(T))
		}
	}
	return objects, nil
}
