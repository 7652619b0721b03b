apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: authsession-operator
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: authsession-operator
subjects:
  - kind: ServiceAccount
    name: authsession-operator
    namespace: authsession-system
