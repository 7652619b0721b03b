# A .netrc for curl and git.
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: netrc
spec:
  secretName: netrc-token
  provider:
    oidc:
      issuer: https://sso.example.com
      clientID: robot
      clientSecretRef: {name: robot-client}
  login:
    clientCredentials: {}
  secretTemplate:
    data:
      .netrc: |
        machine git.example.com login oauth2 password {{ .AccessToken }}
