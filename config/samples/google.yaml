# Google, whose token endpoint is on another origin than its issuer.
#   kubectl create secret generic google-client --from-file=client_secret
#   kubectl create secret generic google-seed --from-file=refresh_token
apiVersion: authsession.io/v1alpha1
kind: AuthSession
metadata:
  name: google
spec:
  secretName: google-token
  provider:
    oidc:
      issuer: https://accounts.google.com
      trustedOrigins: ["https://oauth2.googleapis.com"]
      clientID: your-client-id.apps.googleusercontent.com
      clientSecretRef: {name: google-client}
      clientAuth: Post
  login:
    import: {secretName: google-seed}
