apiVersion: v1
kind: Service
metadata:
  name: {{ include "authsession.name" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "authsession.labels" . | nindent 4 }}
spec:
  # A terminating pod may still hold a token, so it must stay a scrape target.
  publishNotReadyAddresses: true
  selector: {{- include "authsession.selector" . | nindent 4 }}
  ports:
    - {name: metrics, port: 8443, targetPort: metrics}
