apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "authsession.name" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "authsession.labels" . | nindent 4 }}
{{- range .Values.watchNamespaces | default (list "") }}
{{- include "authsession.grant" (dict "root" $ "name" "operator" "file" "files/role.yaml" "namespace" .) }}
{{- end }}
{{- include "authsession.grant" (dict "root" . "name" "leader-election" "file" "files/leader_election.yaml" "namespace" .Release.Namespace) }}
{{- include "authsession.grant" (dict "root" . "name" "metrics-auth" "file" "files/metrics_auth.yaml") }}
