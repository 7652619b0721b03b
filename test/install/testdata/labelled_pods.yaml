# Pods that ask for the sidecar. The policy and the plugin must make the same of each.
apiVersion: v1
kind: Pod
metadata:
  name: restricted
  labels: {authsession.io/inject: billing-token}
spec:
  containers:
    - name: app
      image: app:1
      securityContext:
        runAsNonRoot: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
---
apiVersion: v1
kind: Pod
metadata:
  name: more
  labels: {authsession.io/inject: billing-token}
  annotations: {authsession.io/inject-more: " tracker.token,\n  git-token, ", authsession.io/https-proxy: "false"}
spec:
  securityContext: {runAsUser: 0}
  initContainers: [{name: migrate, image: app:1}]
  containers:
    - name: app
      image: app:1
      env: [{name: SSL_CERT_FILE, value: /scratch/ca.crt}]
      volumeMounts: [{name: scratch, mountPath: /scratch}]
  volumes: [{name: scratch, emptyDir: {}}]
---
apiVersion: v1
kind: Pod
metadata:
  name: https
  labels: {authsession.io/inject: billing-token}
  annotations: {authsession.io/https-proxy: "true"}
spec:
  containers: [{name: app, image: app:1}]
---
apiVersion: v1
kind: Pod
metadata:
  name: behind-a-proxy
  labels: {authsession.io/inject: billing-token}
  annotations: {authsession.io/https-proxy: "true", authsession.io/inject-more: git-token}
spec:
  securityContext: {runAsUser: 1000}
  initContainers: [{name: clone, image: git:1, env: [{name: GIT_SSL_CAINFO, value: /old.crt}]}]
  containers:
    - name: app
      image: app:1
      envFrom: [{configMapRef: {name: egress}}]
      env:
        - {name: MODE, value: production}
        - {name: HTTPS_PROXY, value: "http://egress.example.com:3128"}
        - {name: no_proxy, valueFrom: {configMapKeyRef: {name: egress, key: direct}}}
        - {name: CURL_CA_BUNDLE, value: /etc/company-other/ca.crt}
        - {name: REQUESTS_CA_BUNDLE, value: /etc/company/ca.crt}
      volumeMounts: [{name: settings, mountPath: /etc/settings}, {name: company, mountPath: /etc/company/}]
    - {name: logs, image: logs:1}
  volumes: [{name: settings, secret: {secretName: settings}}, {name: company, configMap: {name: company-cas}}]
---
apiVersion: v1
kind: Pod
metadata:
  name: with-credentials
  labels: {authsession.io/inject: billing-token}
  annotations: {authsession.io/https-proxy: "true"}
spec:
  containers:
    - name: app
      image: app
      envFrom: [{configMapRef: {name: company}}]
      env:
        - {name: DATABASE_PASSWORD, valueFrom: {secretKeyRef: {name: database, key: password}}}
        - {name: EGRESS_PASSWORD, valueFrom: {secretKeyRef: {name: egress, key: password}}}
        - {name: HTTPS_PROXY, value: "http://shop:$(EGRESS_PASSWORD)@egress.example.com:3128"}
