package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/wait"
)

// pollInterval paces the wait. Polling needs no right to list or watch, and rides out a restart of the API server.
const pollInterval = 250 * time.Millisecond

const checkOperator = "check that the operator runs and watches this namespace"

var errInterrupted = errors.New("interrupted")

// verdict judges the session as it was just read. With neither result, the wait goes on.
type verdict func(ctx context.Context) (done bool, err error)

// await reads the session until there is a verdict. If none comes, unanswered says where that leaves things.
func (p *plugin) await(ctx context.Context, s *session, judge verdict, unanswered func() string) error {
	var lastRead, failure error
	err := wait.PollUntilContextTimeout(ctx, pollInterval, p.timeout, true, func(ctx context.Context) (done bool, _ error) {
		err := s.reload(ctx)
		if ctx.Err() == nil {
			lastRead = err
		}
		switch {
		case err == nil:
			done, failure = judge(ctx)
		case apierrors.IsNotFound(err):
			failure = fmt.Errorf("%s was deleted meanwhile: apply it, and try again", s.Name)
		case !mayPass(err):
			failure = fmt.Errorf("%w; %s", explain(err), unanswered())
		}
		return done, failure
	})
	switch {
	case err == nil || failure != nil:
		return failure
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %s", errInterrupted, unanswered())
	case lastRead != nil:
		return fmt.Errorf("%w; when last seen, %s", explain(lastRead), unanswered())
	default:
		return fmt.Errorf("gave up after %s: %s", p.timeout, unanswered())
	}
}

// unansweredRequest words a request that stays on the AuthSession.
func unansweredRequest(s *session) string {
	text := "no operator has answered. The request stands, and is handled when one does: " + checkOperator + "."
	if cause := s.cause(); cause != nil {
		text += " The last status was " + describe(cause)
	}
	return text
}
