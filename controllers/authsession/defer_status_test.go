package authsession

import (
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
)

func TestIsRoutine_TakesANewStateForNews(t *testing.T) {
	before := &v1alpha1.AuthSessionStatus{Phase: v1alpha1.PhaseActive, Revision: 1, ObservedState: "first.1.a"}
	for record, routine := range map[string]bool{"first.2.b": true, "second.1.b": false} {
		after := &v1alpha1.AuthSessionStatus{Phase: v1alpha1.PhaseActive, Revision: 2, ObservedState: record}
		NewWithT(t).Expect(isRoutine(before, after)).To(Equal(routine), record)
	}
}
