apiVersion: v1
kind: Service
metadata:
  name: authsession-metrics
  namespace: authsession-system
  labels:
    app.kubernetes.io/name: authsession
    app.kubernetes.io/instance: authsession
spec:
  # A terminating pod may still hold a token, so it must stay a scrape target.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: authsession
    app.kubernetes.io/instance: authsession
  ports:
    - {name: metrics, port: 8443, targetPort: metrics}
