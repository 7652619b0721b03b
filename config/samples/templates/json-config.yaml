# A JSON configuration file.
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: json-config
spec:
  secretName: json-config-token
  provider:
    oidc:
      issuer: https://sso.example.com
      clientID: robot
      clientSecretRef: {name: robot-client}
  login:
    clientCredentials: {}
  secretTemplate:
    data:
      config.json: |
        {"token": {{ toJson .AccessToken }}, "expiresAt": {{ .ExpiresAt.Unix }}}
