image:
  # No image is published: build one with `make image`, and push it to your registry.
  repository: authsession
  tag: dev
  pullPolicy: IfNotPresent
imagePullSecrets: []

# One replica leads, and the others stand by.
replicas: 2

# No limits: an OOM kill can cost a token, and throttling can cost the lease.
resources:
  requests: {cpu: 100m, memory: 128Mi}

# The namespaces to work in, and the only ones where the operator gets rights on Secrets. Empty means all.
watchNamespaces: []

# The only hosts that the operator may call, such as sso.example.com or "*.example.com". Empty means any.
allowedProviderHosts: []

# Installs what a cluster has once: the CRD, the admission policy, and the roles for users and scrapers.
# Set it to false in every release but the first. An uninstall keeps these objects.
sharedResources: true

# More flags for the operator, such as --concurrency=32.
extraArgs: []
# Environment variables for the operator, as in a pod.
env: []

podLabels: {}
podAnnotations: {}
nodeSelector:
  kubernetes.io/os: linux
tolerations: []
priorityClassName: ""

metrics:
  # A Secret with tls.crt, tls.key and ca.crt for the metrics Service's name. Empty means a self-signed certificate.
  tlsSecretName: ""

# These objects need the Prometheus Operator's CRDs.
prometheus:
  # A ServiceMonitor, and an account for its scrapes.
  serviceMonitor: false
  # A PrometheusRule with the alerts.
  alerts: false
  # Labels for both, by which your Prometheus selects them.
  labels: {}
