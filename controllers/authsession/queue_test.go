package authsession

import (
	"errors"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
)

func TestASessionThatCannotWriteGoesBehindEveryHealthyOne(t *testing.T) {
	g, now := NewWithT(t), time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	priority := func(lifeLeft time.Duration, m *memory) int {
		session := &v1alpha1.AuthSession{Status: v1alpha1.AuthSessionStatus{ExpiresAt: &metav1.Time{Time: now.Add(lifeLeft)}}}
		return (&reconcileContext{session: session, memory: m}).requeuePriority(now)
	}
	healthy, failing := priority(365*24*time.Hour, &memory{}), &memory{}
	for _, backoff := range []*apiBackoff{&failing.reconciles, &failing.claims} {
		backoff.record(errors.New("denied"), now)
		g.Expect(priority(0, failing)).To(BeNumerically(">", healthy), "one failure may be a blip")
		backoff.record(errors.New("denied"), now)
		g.Expect(priority(0, failing)).To(BeNumerically("<", healthy))
		backoff.record(nil, now)
		g.Expect(priority(0, failing)).To(BeNumerically(">", healthy), "a write that works restores its place")
	}
}

func TestAStatusThatIsPutOffGoesBehindASessionThatNeedsItsToken(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	expiringIn := func(lifeLeft time.Duration) v1alpha1.AuthSessionStatus {
		return v1alpha1.AuthSessionStatus{ExpiresAt: &metav1.Time{Time: now.Add(lifeLeft)}}
	}
	due := reconcileContext{session: &v1alpha1.AuthSession{Status: expiringIn(5 * time.Minute)}, memory: &memory{}}
	refreshed := reconcileContext{session: &v1alpha1.AuthSession{Status: expiringIn(time.Minute)}, memory: &memory{}}
	refreshed.deferredStatus = new(expiringIn(time.Hour))
	NewWithT(t).Expect(refreshed.requeuePriority(now)).To(BeNumerically("<", due.requeuePriority(now)))
}
