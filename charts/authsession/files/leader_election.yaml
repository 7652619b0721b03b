# Generated from config/rbac/leader_election.yaml by make generate. Do not edit.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: authsession-leader-election
  namespace: authsession-system
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, create, update]
  - apiGroups: [""]
    resources: [events]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: authsession-leader-election
  namespace: authsession-system
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: authsession-leader-election
subjects:
  - kind: ServiceAccount
    name: authsession-operator
    namespace: authsession-system
