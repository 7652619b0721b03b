apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "authsession.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "authsession.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "authsession.selector" . | nindent 6 }}
