package secrets

import (
	"cmp"
	"encoding/json"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

// proxySettings returns the value of the key proxy.json: spec.proxy, with the defaults that come from the provider filled
// in. It is nil if the spec has none.
//
// While the session still has a token for another upstream, the value is empty, so proxies send nothing.
func proxySettings(spec *v1alpha1.AuthSessionSpec, family *refresh.TokenFamily) []byte {
	if spec.Proxy == nil {
		return nil
	}
	settings := *spec.Proxy
	settings.Upstream = refresh.UpstreamOf(spec)
	if family.Access.Token != "" && !family.MayGoTo(settings.Upstream) {
		return []byte{}
	}
	if spec.Provider.MCP != nil {
		settings.MCP = cmp.Or(settings.MCP, new(true))
	}
	// API types always encode.
	encoded, _ := json.Marshal(&settings)
	return encoded
}
