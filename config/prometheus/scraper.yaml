# Scrapes use an account that can only read metrics, so Prometheus's own token never goes to an unverified server.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: authsession-scraper
  namespace: authsession-system
---
apiVersion: v1
kind: Secret
metadata:
  name: authsession-scraper
  namespace: authsession-system
  annotations:
    kubernetes.io/service-account.name: authsession-scraper
type: kubernetes.io/service-account-token
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: authsession-scraper
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: authsession-metrics-reader
subjects:
  - kind: ServiceAccount
    name: authsession-scraper
    namespace: authsession-system
