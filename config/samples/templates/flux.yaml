# Basic authentication, for the secretRef of a Flux GitRepository.
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: flux
spec:
  secretName: flux-token
  provider:
    oidc:
      issuer: https://sso.example.com
      clientID: robot
      clientSecretRef: {name: robot-client}
  login:
    clientCredentials: {}
  secretTemplate:
    type: kubernetes.io/basic-auth
    data:
      username: oauth2
      password: "{{ .AccessToken }}"
