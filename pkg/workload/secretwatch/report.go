package secretwatch

import (
	"context"
	"errors"
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
)

// report logs its outcome, because a Transport reports in the background and has nobody to return it to.
func (s *tokenSecret) report(ctx context.Context, revision int64) error {
	err := s.markRejected(ctx, revision)
	switch {
	case err == nil:
		s.logger.Info("Reported a rejected token", "secret", s.namespace+"/"+s.name, "revision", revision)
	case !errors.Is(err, context.Canceled):
		s.logger.Error(err, "Could not report a rejected token", "revision", revision)
	}
	return err
}

func (s *tokenSecret) markRejected(ctx context.Context, revision int64) error {
	if revision <= 0 {
		return fmt.Errorf("%s has no number in its annotation %s; use the Secret in an AuthSession's "+
			"spec.secretName, not a copy: %w", s, v1alpha1.RevisionAnnotation, errors.ErrUnsupported)
	}
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:"%d"}}}`, v1alpha1.RejectedRevisionAnnotation, revision)
	_, err := s.client.Patch(withoutLogging(ctx), s.name, types.MergePatchType, patch,
		metav1.PatchOptions{FieldManager: "authsession-workload"})
	if err != nil {
		return s.explain("patch", err)
	}
	return nil
}
