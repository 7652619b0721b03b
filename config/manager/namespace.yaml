apiVersion: v1
kind: Namespace
metadata:
  name: authsession-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
    # Enforcement sees only pods. This also warns whoever applies a Deployment whose pods would be refused.
    pod-security.kubernetes.io/warn: restricted
