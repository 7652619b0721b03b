# An image pull Secret.
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: image-pull
spec:
  secretName: image-pull-token
  provider:
    oidc:
      issuer: https://sso.example.com
      clientID: robot
      clientSecretRef: {name: robot-client}
  login:
    clientCredentials: {}
  secretTemplate:
    type: kubernetes.io/dockerconfigjson
    data:
      .dockerconfigjson: |
        {"auths": {"registry.example.com": {"auth": "{{ printf "oauth2:%s" .AccessToken | b64enc }}"}}}
