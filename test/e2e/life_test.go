package e2e

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	eventsv1 "k8s.io/api/events/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

func onDeletion(policy v1alpha1.DeletionPolicy) func(*v1alpha1.AuthSessionSpec) {
	return func(spec *v1alpha1.AuthSessionSpec) { spec.DeletionPolicy = policy }
}

func (r *rig) events() (events []eventsv1.Event) {
	var list eventsv1.EventList
	r.do(cluster.List(ctx, &list, client.InNamespace(r.namespace)))
	return list.Items
}

func (s session) putBack(data map[string][]byte) {
	secret := s.StateSecret()
	secret.Data = data
	s.do(cluster.Update(ctx, secret))
}

func TestAStateThatIsPutBackSendsAndPublishesNothingOld(t *testing.T) {
	r := newRig(t)
	r.startOperator(alone)
	s := r.newSession("app", fake.Options{}, hold)
	older := s.StateSecret().Data
	s.rotate()
	latest, published := s.StateSecret().Data, s.TokenSecret()

	s.putBack(older)
	s.expectHandled(s.requestRefresh())
	r.Expect(s.TokenSecret()).To(Equal(published))
	r.Expect(s.Summary()).To(Equal("Degraded StateRolledBack"))
	r.Eventually(r.events).Should(ContainElement(HaveField("Reason", v1alpha1.ReasonStateRolledBack)))

	s.putBack(latest)
	s.expectKept()
}

func TestAStateThatIsPutBackToBeforeAnUnknownOutcomeIsStillHeld(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newSession("app", fake.Options{}, hold)
	older := s.StateSecret().Data
	s.failOnce()
	r.stop(o)
	s.putBack(older)
	r.startOperator(alone)
	s.expectHandled(s.requestRefresh())
	r.Expect([]any{s.Summary(), s.calls()}).To(Equal([]any{"Degraded StateRolledBack", 2}))
}

func TestASpentImportIsNotSentAgainAfterBothSecretsAreDeleted(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newSession("app", fake.Options{}, hold)
	r.stop(o)
	r.do(cluster.Delete(ctx, s.TokenSecret()))
	r.do(cluster.Delete(ctx, s.StateSecret()))
	r.startOperator(alone)
	s.expectHandled(s.requestRefresh())
	r.Eventually(s.Summary).Should(Equal("Expired StateLost"))
	r.Expect(s.calls()).To(Equal(1))

	s.first = s.provider.Login()
	r.do(s.Import(ctx, s.first.Refresh))
	s.expectKept()
}

// guarantees.md states this limit.
func TestNothingRemembersAnImportOnceItsSessionIsDeletedUnderDelete(t *testing.T) {
	r := newRig(t)
	r.startOperator(alone)
	s := r.newSession("app", fake.Options{}, hold, onDeletion(v1alpha1.DeletionDelete))
	s.delete()
	r.do(cluster.Delete(ctx, s.TokenSecret()))
	object := stack.NewSession(r.namespace, s.Name, s.provider.OAuth2())
	hold(&object.Spec)
	r.do(cluster.Create(ctx, object))
	r.Eventually(s.Summary).Should(Equal("Expired RefreshTokenRejected"))
	r.Expect(s.provider.Counts().Resent).To(Equal(1))
}

func TestASessionThatIsReplacedDuringARefreshPublishesTheNewUsersToken(t *testing.T) {
	r := newRig(t)
	r.startOperator(alone)
	s := r.newSession("app", fake.Options{}, hold, onDeletion(v1alpha1.DeletionDelete))
	held := s.holdRefresh()
	s.delete()
	r.do(cluster.Delete(ctx, s.TokenSecret()))

	object := stack.NewSession(r.namespace, s.Name, s.provider.OAuth2())
	object.Spec.DeletionPolicy, object.Spec.Login = v1alpha1.DeletionDelete, &v1alpha1.Login{ClientCredentials: &v1alpha1.ClientCredentials{}}
	r.do(cluster.Create(ctx, object))
	r.Eventually(func() ([]string, error) {
		err := cluster.Get(ctx, s.ObjectKey, object)
		return object.Finalizers, err
	}).ShouldNot(BeEmpty())
	held.Release()
	r.Eventually(s.AccessToken).ShouldNot(BeEmpty())
	r.Expect(s.AccessToken()).To(And(Satisfy(s.provider.Valid), Not(HavePrefix(fake.SessionName(s.first.Refresh)))))
}

// The manual states this limit.
func TestAChangeToRevokeThatNoOperatorHasSeenRevokesNothing(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newSession("app", fake.Options{})
	r.stop(o)
	r.do(s.Patch(ctx, `{"spec":{"deletionPolicy":"Revoke"}}`))
	s.delete()
	r.startOperator(alone)
	r.do(cluster.Create(ctx, stack.NewSession(r.namespace, s.Name, s.provider.OAuth2())))
	s.expectKept()
}

func TestARevocationIsNotReportedAsFailedBecauseTheFinalizerCannotBeRemoved(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newSession("app", fake.Options{}, onDeletion(v1alpha1.DeletionRevoke))
	var firstTry atomic.Pointer[time.Time]
	o.Inject(func(stack.Step) stack.APIFault {
		return func(w http.ResponseWriter, request *http.Request, forward func(http.ResponseWriter)) {
			if request.Method == http.MethodPatch && strings.HasSuffix(request.URL.Path, "/authsessions/app") {
				// A deletion waits 30 s for the provider.
				if firstTry.CompareAndSwap(nil, new(time.Now())); time.Since(*firstTry.Load()) < 31*time.Second {
					stack.Fail(w, request, forward)
					return
				}
			}
			forward(w)
		}
	})
	s.delete()
	r.Expect(s.provider.Counts().Revoked).To(Equal(1))
	r.Consistently(r.events).ShouldNot(ContainElement(HaveField("Reason", v1alpha1.EventRevocationFailed)))
}

func TestAnOperatorThatLosesItsRoleAfterAnUnclearClaimStillDrains(t *testing.T) {
	r := newRig(t)
	o := r.startOperator(alone)
	s := r.newSession("app", fake.Options{}, hold)
	var claimed atomic.Bool
	o.Inject(func(step stack.Step) stack.APIFault {
		switch {
		case claimed.Load():
			return stack.Forbid
		case step == stack.StepClaim:
			claimed.Store(true)
			return stack.LoseReply
		default:
			return nil
		}
	})
	s.requestRefresh()
	r.Eventually(claimed.Load).Should(BeTrue())
	r.stop(o)
	r.Expect(s.calls()).To(Equal(1))
}

func TestTheTokenSecretIsNotEmptiedWhileTheOperatorLogsInAgain(t *testing.T) {
	r := newRig(t)
	r.startOperator(alone)
	r.do(cluster.Put(ctx, stack.NewSecret(r.namespace, "user", "username", fake.Username, "password", fake.Password)))
	s := r.newSession("app", fake.Options{}, hold, func(spec *v1alpha1.AuthSessionSpec) { spec.Login.Password = &v1alpha1.LoginSecret{SecretName: "user"} })
	s.provider.End(s.first.Refresh)
	s.provider.Script(fake.Healthy)
	login := s.provider.Hold()
	s.expectHandled(s.requestRefresh())
	r.Eventually(login.Served).Should(BeClosed())
	r.Expect(s.AccessToken()).NotTo(BeEmpty())
	login.Release()
	s.awaitInStep()
	r.Expect(s.Status().Revision).To(BeEquivalentTo(2))
}
