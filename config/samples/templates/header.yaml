# A ready Authorization header.
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: header
spec:
  secretName: header-token
  provider:
    oidc:
      issuer: https://sso.example.com
      clientID: robot
      clientSecretRef: {name: robot-client}
  login:
    clientCredentials: {}
  secretTemplate:
    data:
      authorization: "Bearer {{ .AccessToken }}"
