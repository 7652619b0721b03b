apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: authsession-operator
  namespace: authsession-system
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: authsession
      app.kubernetes.io/instance: authsession
  endpoints:
    - port: metrics
      scheme: https
      interval: 30s
      # A session's namespace label must win over the operator's own.
      honorLabels: true
      authorization:
        credentials: {name: authsession-scraper, key: token}
      tlsConfig:
        # Each pod signs its own certificate, unless it gets --metrics-cert-dir.
        insecureSkipVerify: true
      relabelings:
        # The alerts select this job, which tells one install from another.
        - {action: replace, targetLabel: job, replacement: authsession-system/authsession-operator}
