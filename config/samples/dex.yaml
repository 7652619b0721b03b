# Dex, behind a private CA.
#   kubectl create secret generic dex-client --from-file=client_secret
#   kubectl create configmap dex-ca --from-file=ca.crt
#   kubectl authsession login dex
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: dex
spec:
  secretName: dex-token
  provider:
    caBundleRef: {name: dex-ca}
    oidc:
      issuer: https://dex.example.com
      clientID: billing
      clientSecretRef: {name: dex-client}
      scopes: [openid, email, offline_access]
