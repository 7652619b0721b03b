# An Argo CD repository. Apply it in Argo CD's namespace.
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: argocd
spec:
  secretName: argocd-token
  provider:
    oidc:
      issuer: https://sso.example.com
      clientID: robot
      clientSecretRef: {name: robot-client}
  login:
    clientCredentials: {}
  secretTemplate:
    labels:
      argocd.argoproj.io/secret-type: repository
    data:
      type: git
      url: https://git.example.com/shop/deploy.git
      username: oauth2
      password: "{{ .AccessToken }}"
