# Ory Hydra on loopback, as `make demo` runs it. For a real one, use its https:// issuer and drop allowHTTP.
#   kubectl create secret generic hydra-client --from-file=client_secret
#   kubectl create secret generic hydra-seed --from-file=refresh_token
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: hydra
spec:
  secretName: hydra-token
  provider:
    allowHTTP: true
    oidc:
      issuer: http://127.0.0.1:4444
      clientID: demo
      clientSecretRef: {name: hydra-client}
      scopes: [openid, offline_access]
  login:
    import: {secretName: hydra-seed}
