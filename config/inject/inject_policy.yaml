# Adds authsession-proxy as a sidecar to each new pod with the label authsession.io/inject. It runs inside the API server, so
# there is no webhook that could be down. `kubectl authsession inject` makes the same change, and a test compares the two.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: authsession-system.authsession-inject
spec:
  failurePolicy: Fail
  reinvocationPolicy: Never
  matchConstraints:
    objectSelector:
      matchExpressions:
        - {key: authsession.io/inject, operator: Exists}
        - {key: authsession.io/inject, operator: NotIn, values: ["", "false"]}
    resourceRules:
      # A running pod's containers cannot change. So a mutation at an update would make every patch of the pod fail, the
      # operator's own too.
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [pods]
        operations: [CREATE]
  matchConditions:
    - name: has-no-sidecar
      expression: |-
        !(object.spec.?initContainers.orValue([]) + object.spec.?containers.orValue([])).exists(c, c.name == 'authsession-proxy')
    # On the node's network, every process of the node could call the sidecar, and so use the token.
    - name: has-its-own-network
      expression: "!object.spec.?hostNetwork.orValue(false)"
    # Validation comes later, and has the better message for a pod with no containers.
    - name: has-containers
      expression: size(object.spec.?containers.orValue([])) > 0
  variables:
    - name: image
      expression: "'$(AUTHSESSION_IMAGE)'"
    - name: secrets
      expression: |-
        [string(object.metadata.labels['authsession.io/inject'])] +
        object.metadata.?annotations['authsession.io/inject-more'].orValue('').findAll('[^,\\s]+')
    - name: https
      expression: object.metadata.?annotations['authsession.io/https-proxy'].orValue('') == 'true'

    # The sidecar makes the application's calls. So it takes the first container's way out of the cluster: its proxy variables,
    # which may come from envFrom, and its file of CAs.
    - name: app
      expression: object.spec.containers[0]
    - name: proxyVariables
      expression: "['HTTPS_PROXY', 'https_proxy', 'HTTP_PROXY', 'http_proxy', 'NO_PROXY', 'no_proxy']"
    # Their values may name other variables, as in http://$(USER):$(PASSWORD)@egress.example.com.
    - name: proxyValues
      expression: variables.app.?env.orValue([]).map(e, e.name in variables.proxyVariables, string(e.?value.orValue('')))
    # If the application could write that file, it could have the sidecar trust a server of its own with the token.
    - name: unwritableVolumes
      expression: object.spec.?volumes.orValue([]).map(v, has(v.configMap) || has(v.secret) || has(v.projected), v.name)
    - name: caFiles
      expression: |-
        variables.app.?env.orValue([]).
          filter(e, e.name in ['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'GIT_SSL_CAINFO', 'REQUESTS_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS']).
          map(e, string(e.?value.orValue(''))).
          filter(file, variables.app.?volumeMounts.orValue([]).exists(m,
            m.name in variables.unwritableVolumes && (file + '/').startsWith((m.mountPath + '/').replace('//', '/'))))
    - name: caFile
      expression: string(variables.caFiles[0])

    - name: volumes
      expression: |-
        variables.secrets.transformList(i, name,
          dyn({'name': dyn('authsession-token-' + string(i)), 'secret': dyn({'secretName': name})})) +
        ['authsession-ca', 'authsession-ca-key'].map(name, variables.https,
          dyn({'name': dyn(name), 'emptyDir': dyn({'medium': 'Memory'})}))
    - name: sidecar
      expression: |-
        {
          'name': dyn('authsession-proxy'),
          'image': dyn(variables.image),
          'imagePullPolicy': dyn('IfNotPresent'),
          'restartPolicy': dyn('Always'),
          'command': dyn(['/authsession-proxy']),
          'args': dyn(
            variables.secrets.map(name, '--token-dir=/var/run/authsession/tokens/' + name) +
            ['--ca-dir=/var/run/authsession/ca', '--ca-key-dir=/var/run/authsession/ca-key'].filter(flag, variables.https)),
          'envFrom': dyn([]),
          'env': dyn([]),
          'volumeMounts': dyn(
            variables.secrets.transformList(i, name, dyn({
              'name': dyn('authsession-token-' + string(i)), 'mountPath': dyn('/var/run/authsession/tokens/' + name), 'readOnly': dyn(true)
            })) +
            ['ca', 'ca-key'].map(name, variables.https,
              dyn({'name': 'authsession-' + name, 'mountPath': '/var/run/authsession/' + name}))),
          'lifecycle': dyn({'postStart': {'exec': {'command': ['/authsession-proxy', '--wait-until-started']}}}),
          'resources': dyn({'requests': {'cpu': '10m', 'memory': '32Mi'}, 'limits': {'memory': '128Mi'}}),
          'terminationMessagePolicy': dyn('FallbackToLogsOnError'),
          'securityContext': dyn({
            'runAsNonRoot': dyn(true),
            ?'runAsUser': object.spec.?securityContext.runAsUser.orValue(-1) == 0 ? optional.of(dyn(65532)) : optional.none(),
            'allowPrivilegeEscalation': dyn(false),
            'readOnlyRootFilesystem': dyn(true),
            'capabilities': dyn({'drop': ['ALL']}),
            'seccompProfile': dyn({'type': 'RuntimeDefault'})
          })
        }

    # These are for the other containers, if the sidecar is their HTTPS proxy. An earlier NO_PROXY may cover the upstream, whose
    # calls would then pass the sidecar by. So such a pod sends it every call, and the sidecar applies the earlier settings.
    - name: mayHaveProxy
      expression: has(variables.app.envFrom) || variables.app.?env.orValue([]).exists(e, e.name in variables.proxyVariables)
    - name: httpsVariables
      expression: |-
        ['HTTPS_PROXY', 'https_proxy'].map(name, {'name': name, 'value': 'http://127.0.0.1:8099'}) +
        ['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'GIT_SSL_CAINFO', 'REQUESTS_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS'].
          map(name, {'name': name, 'value': '/var/run/authsession/ca/bundle.crt'}) +
        [{'name': 'NODE_USE_ENV_PROXY', 'value': '1'}] +
        ['HTTP_PROXY', 'http_proxy'].map(name, variables.mayHaveProxy, {'name': name, 'value': 'http://127.0.0.1:8099'}) +
        ['NO_PROXY', 'no_proxy'].map(name, variables.mayHaveProxy, {'name': name, 'value': 'localhost,127.0.0.1,::1'})
    # The sidecar will be the first init container, so that the others can use it too. That shifts their indexes by one.
    - name: httpsContainers
      expression: |-
        !variables.https ? [] :
        object.spec.?initContainers.orValue([]).
          transformList(i, c, {'path': dyn('/spec/initContainers/' + string(i + 1)), 'was': dyn(c)}) +
        object.spec.containers.transformList(i, c, {'path': dyn('/spec/containers/' + string(i)), 'was': dyn(c)})
  mutations:
    # A part of the pod cannot be a patch's value, so the application's settings reach the sidecar by the operation copy. A list
    # must exist before anything is added to it. Variables are removed from the last to the first, which keeps the indexes right.
    # An empty SSL_CERT_FILE hides one from envFrom, which would name a file that the sidecar does not mount.
    - patchType: JSONPatch
      jsonPatch:
        expression: |-
          (has(object.spec.volumes) ? [] : [JSONPatch{op: 'add', path: '/spec/volumes', value: []}]) +
          variables.volumes.map(volume, JSONPatch{op: 'add', path: '/spec/volumes/-', value: volume}) +
          (has(object.spec.initContainers) ? [] : [JSONPatch{op: 'add', path: '/spec/initContainers', value: []}]) +
          [JSONPatch{op: 'add', path: '/spec/initContainers/0', value: variables.sidecar}] +

          variables.app.?envFrom.orValue([]).transformList(i, source,
            JSONPatch{op: 'copy', from: '/spec/containers/0/envFrom/' + string(i), path: '/spec/initContainers/0/envFrom/-'}) +
          variables.app.?env.orValue([]).transformList(i, e,
            e.name in variables.proxyVariables || variables.proxyValues.exists(value, value.contains('$(' + e.name + ')')),
            JSONPatch{op: 'copy', from: '/spec/containers/0/env/' + string(i), path: '/spec/initContainers/0/env/-'}) +
          (size(variables.caFiles) == 0 ?
            ['SSL_CERT_FILE'].map(name, has(variables.app.envFrom),
              JSONPatch{op: 'add', path: '/spec/initContainers/0/env/-', value: {'name': name}}) :
            [JSONPatch{op: 'add', path: '/spec/initContainers/0/env/-', value: {'name': 'SSL_CERT_FILE', 'value': variables.caFile}}] +
            variables.app.volumeMounts.transformList(i, m,
              m.name in variables.unwritableVolumes && (variables.caFile + '/').startsWith((m.mountPath + '/').replace('//', '/')),
              JSONPatch{op: 'copy', from: '/spec/containers/0/volumeMounts/' + string(i), path: '/spec/initContainers/0/volumeMounts/-'})) +

          variables.httpsContainers.map(c,
            (has(c.was.env) ? [] : [JSONPatch{op: 'add', path: c.path + '/env', value: []}]) +
            c.was.?env.orValue([]).transformList(i, e, variables.httpsVariables.exists(ours, ours.name == e.name),
              JSONPatch{op: 'remove', path: c.path + '/env/' + string(i)}).reverse() +
            variables.httpsVariables.map(ours, JSONPatch{op: 'add', path: c.path + '/env/-', value: ours}) +
            (has(c.was.volumeMounts) ? [] : [JSONPatch{op: 'add', path: c.path + '/volumeMounts', value: []}]) +
            [JSONPatch{op: 'add', path: c.path + '/volumeMounts/-', value:
              {'name': dyn('authsession-ca'), 'mountPath': dyn('/var/run/authsession/ca'), 'readOnly': dyn(true)}}]
          ).flatten()
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: authsession-system.authsession-inject
spec:
  policyName: authsession-system.authsession-inject
