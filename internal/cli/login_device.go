package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
)

func (p *plugin) deviceLogin(ctx context.Context, client *provider.Client) (refresh.Result, error) {
	login, err := client.StartDeviceLogin(ctx)
	if errors.Is(err, provider.ErrNoDeviceEndpoint) {
		return refresh.Result{}, fmt.Errorf("%w: leave out --device, or for provider.oauth2 set deviceAuthorizationURL", err)
	} else if err != nil {
		return refresh.Result{}, fmt.Errorf("the login could not start (%w): check spec.provider, and that the client may use the device grant", err)
	}
	p.tell("Open this URL on any device, and enter or confirm the code %s\n\n  %s\n", login.UserCode, login.URL)
	result, denied := login.Finish(ctx)
	if denied {
		return result, refusal(accessDenied)
	}
	return result, nil
}
