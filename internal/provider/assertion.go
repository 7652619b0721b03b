package provider

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"k8s.io/client-go/util/keyutil"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/refresh"
)

const assertionLife = 5 * time.Minute

var (
	errPrivateKey = errors.New("privateKeyRef holds no usable key; give an unencrypted RSA, EC or Ed25519 private key as PEM (PKCS#1, SEC 1 or PKCS#8)")

	curveAlgorithms = map[string]jose.SignatureAlgorithm{"P-256": jose.ES256, "P-384": jose.ES384, "P-521": jose.ES512}
)

// signAssertion returns an RFC 7523 client assertion. Its error is safe to show.
func signAssertion(privateKey refresh.Token, client *v1alpha1.OAuthClient, audience string, now time.Time) (string, error) {
	key, err := keyutil.ParsePrivateKeyPEM([]byte(privateKey))
	if err != nil {
		return "", errPrivateKey
	}
	var algorithm jose.SignatureAlgorithm
	switch key := key.(type) {
	case *rsa.PrivateKey:
		algorithm = jose.RS256
	case *ecdsa.PrivateKey:
		algorithm = curveAlgorithms[key.Curve.Params().Name]
	case ed25519.PrivateKey:
		algorithm = jose.EdDSA
	}
	signer, err := jose.NewSigner(
		jose.SigningKey{Algorithm: algorithm, Key: jose.JSONWebKey{Key: key, KeyID: client.KeyID}},
		(&jose.SignerOptions{}).WithType("JWT"))
	if err != nil {
		return "", errPrivateKey
	}
	assertion, err := jwt.Signed(signer).Claims(jwt.Claims{
		Issuer: client.ClientID, Subject: client.ClientID, Audience: jwt.Audience{audience}, ID: rand.Text(),
		IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(assertionLife)),
	}).Serialize()
	if err != nil {
		return "", errPrivateKey
	}
	return assertion, nil
}
