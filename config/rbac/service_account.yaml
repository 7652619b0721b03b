apiVersion: v1
kind: ServiceAccount
metadata:
  name: authsession-operator
  namespace: authsession-system
