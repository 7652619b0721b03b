package cli

import (
	"fmt"
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/authsession/authsession/api/v1alpha1"
)

var (
	// passingReasons are those that time alone may mend.
	passingReasons = []string{
		v1alpha1.ReasonLoggingIn, v1alpha1.ReasonProviderUnavailable, v1alpha1.ReasonProviderSlow, v1alpha1.ReasonRateLimited,
		v1alpha1.ReasonUnusableReply, v1alpha1.ReasonAwaitingExchange, v1alpha1.ReasonSecretWriteFailed,
	}
	// unreadableReasons are those of an import Secret that cannot be read, which a hand-over always can.
	unreadableReasons = []string{v1alpha1.ReasonSecretNotFound, v1alpha1.ReasonKeyNotFound, v1alpha1.ReasonInvalidInput}
)

// trial reads from the status what has become of tokens that the operator has taken.
type trial struct {
	*session
	revision int64
	// specIsDuplicate is set if spec.login.import may itself be the subject of a DuplicateImport.
	specIsDuplicate bool
}

// newTrial notes how the session stands before the operator has the tokens.
func newTrial(s *session) trial {
	failed := s.condition(v1alpha1.ConditionImportFailed)
	return trial{
		session: s, revision: s.Status.Revision,
		specIsDuplicate: s.importsFromSpec() && failed != nil && failed.Reason == v1alpha1.ReasonDuplicateImport,
	}
}

func (t trial) judge() (done bool, err error) {
	failed, cause := t.condition(v1alpha1.ConditionImportFailed), t.cause()
	switch {
	case t.Status.Phase == v1alpha1.PhaseSuspended && !t.renewedSince(t.revision):
		return false, suspendedMeanwhile(t.session, "new session")
	case failed != nil && failed.Status == metav1.ConditionUnknown:
		// The revision proves nothing yet: the earlier session is still refreshed.
		return false, nil
	case failed != nil && !t.isAboutSpec(failed):
		return false, fmt.Errorf("the operator did not adopt the tokens: %s", describe(failed))
	case t.renewedSince(t.revision):
		return true, nil
	case cause == nil || slices.Contains(passingReasons, cause.Reason):
		return false, nil
	case cause.Type == v1alpha1.ConditionStalled:
		return false, fmt.Errorf("%s is %s: %s", t.Name, t.Status.Phase, describe(cause))
	default:
		return false, fmt.Errorf("the operator has stored the tokens, and cannot use them yet: %s", describe(cause))
	}
}

// isAboutSpec reports whether an ImportFailed condition concerns spec.login.import, and not these tokens.
func (t trial) isAboutSpec(failed *metav1.Condition) bool {
	if failed.Reason != v1alpha1.ReasonDuplicateImport {
		return t.importsFromSpec() && slices.Contains(unreadableReasons, failed.Reason)
	}
	cause := t.cause()
	return t.specIsDuplicate && (t.renewedSince(t.revision) || cause != nil && cause.Reason == v1alpha1.ReasonLoggingIn)
}

func (t trial) undecided() string {
	state := t.cause()
	if failed := t.condition(v1alpha1.ConditionImportFailed); failed != nil && failed.Status == metav1.ConditionUnknown {
		state = failed
	}
	text := "the operator has the tokens and is still trying them, so do not log in again: follow it with " + t.command("status") + "."
	if state != nil {
		text += " The last status was " + describe(state)
	}
	return text
}

func (s *session) importsFromSpec() bool { return s.Spec.Login != nil && s.Spec.Login.Import != nil }
