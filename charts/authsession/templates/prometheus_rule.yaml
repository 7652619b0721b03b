{{- if .Values.prometheus.alerts }}
{{- $rules := .Files.Get "files/alerts.yaml" | replace "authsession-system/authsession-operator" (include "authsession.job" .) -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "authsession.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "authsession.labels" . | fromYaml) (.Values.prometheus.labels | default dict) | toYaml | nindent 4 }}
spec: {{- fromYaml $rules | toYaml | nindent 2 }}
{{- end }}
