# Generated from config/rbac/metrics_reader.yaml by make generate. Do not edit.
# Bind this to whoever scrapes the operator.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: authsession-metrics-reader
rules:
  - nonResourceURLs: [/metrics]
    verbs: [get]
