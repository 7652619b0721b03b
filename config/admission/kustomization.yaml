apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - policy.yaml
  - live_mount_policy.yaml
configurations:
  - name_references.yaml
