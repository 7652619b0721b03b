package secretwatch

import (
	"strconv"

	corev1 "k8s.io/api/core/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/pkg/workload"
)

// feedStore is a cache.ReflectorStore that keeps nothing, and hands each version of the Secret to the feed.
type feedStore struct {
	name string
	feed *workload.Feed
}

func (s *feedStore) Add(object any) error { return s.Update(object) }

func (s *feedStore) Update(object any) error {
	if secret, ok := s.match(object); ok {
		// Without a readable revision the token still works; only reporting it does not.
		revision, err := strconv.ParseInt(secret.Annotations[v1alpha1.RevisionAnnotation], 10, 64)
		if err != nil {
			revision = 0
		}
		s.feed.Publish(secret.Data, revision)
	}
	return nil
}

func (s *feedStore) Delete(object any) error {
	if _, ok := s.match(object); ok {
		s.feed.Publish(nil, 0)
	}
	return nil
}

func (s *feedStore) Replace(objects []any, _ string) error {
	for _, object := range objects {
		if _, ok := s.match(object); ok {
			return s.Update(object)
		}
	}
	s.feed.Publish(nil, 0)
	return nil
}

func (*feedStore) Resync() error { return nil }

// match checks the name because client-go's fake clientset, which applications test with, ignores selectors.
func (s *feedStore) match(object any) (*corev1.Secret, bool) {
	secret, ok := object.(*corev1.Secret)
	return secret, ok && secret.Name == s.name
}
