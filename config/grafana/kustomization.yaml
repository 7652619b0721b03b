apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: authsession-system
configMapGenerator:
  - name: authsession-dashboard
    files: [authsession.json]
    options:
      disableNameSuffixHash: true
      labels:
        # Grafana's sidecar loads the ConfigMaps that have this label.
        grafana_dashboard: "1"
