//go:build interop

package interop

import (
	"testing"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/test/stack"
)

func TestOIDCProviderRotatesAndRevokes(t *testing.T) {
	t.Parallel()
	server, err := stack.StartOIDCProvider(ctx, 6*time.Second)
	NewWithT(t).Expect(err).NotTo(HaveOccurred())
	t.Cleanup(server.Kill)
	r := newTrial(t, server.Active)
	login := func() string {
		token, err := server.Login(ctx)
		r.Expect(err).NotTo(HaveOccurred())
		return token.RefreshToken
	}
	first := login()
	r.apply(server.Provider(), nil, first)
	r.Expect(r.expectRotations()).To(HaveLen(3))
	r.Expect(server.Revoke(ctx, first)).To(Succeed())
	r.Eventually(r.Summary).Should(Equal("Expired RefreshTokenRejected"))
	r.Expect(r.Import(ctx, login())).To(Succeed())
	r.Eventually(r.Summary).Should(Equal("Active"))
	r.expectLogout(r.refreshTokenActive)
}
