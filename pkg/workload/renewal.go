package workload

import (
	"context"
	"errors"
	"strconv"
	"time"

	"golang.org/x/sync/singleflight"
)

const reportRetryInterval = time.Second

// renewer replaces rejected tokens, with one report and one wait for everyone who met the same rejection.
type renewer struct {
	source  *Source
	maxWait time.Duration
	waits   singleflight.Group
}

// renew starts or joins the wait for the token after rejected. The result's Val is a Token.
// The wait belongs to no request, so that one caller giving up does not fail the others.
func (r *renewer) renew(rejected Token) <-chan singleflight.Result {
	return r.waits.DoChan(strconv.FormatUint(rejected.serial, 10), func() (any, error) {
		ctx, cancel := context.WithTimeout(context.Background(), r.maxWait)
		defer cancel()
		// A slow API server must not hold back a token that arrives meanwhile.
		go r.reportUntilDelivered(ctx, rejected)
		return r.source.Next(ctx, rejected)
	})
}

func (r *renewer) reportUntilDelivered(ctx context.Context, rejected Token) {
	for {
		err := r.source.Report(ctx, rejected)
		if err == nil || errors.Is(err, errors.ErrUnsupported) {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(reportRetryInterval):
		}
	}
}
