apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: authsession-operator
  namespace: authsession-system
spec:
  maxUnavailable: 1
  # A pod that cannot start must not block a drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: authsession
      app.kubernetes.io/instance: authsession
