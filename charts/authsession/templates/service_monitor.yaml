{{- if .Values.prometheus.serviceMonitor }}
{{- $name := include "authsession.name" . -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ $name }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "authsession.labels" . | fromYaml) (.Values.prometheus.labels | default dict) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "authsession.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
      scheme: https
      interval: 30s
      # A session's namespace label must win over the operator's own.
      honorLabels: true
      authorization:
        credentials: {name: {{ $name }}-scraper, key: token}
      tlsConfig:
        {{- with .Values.metrics.tlsSecretName }}
        serverName: {{ $name }}-metrics.{{ $.Release.Namespace }}.svc
        ca:
          secret: {name: {{ quote . }}, key: ca.crt}
        {{- else }}
        insecureSkipVerify: true
        {{- end }}
      relabelings:
        - {action: replace, targetLabel: job, replacement: {{ include "authsession.job" . }}}
{{- end }}
