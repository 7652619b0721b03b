# The kustomize in kubectl 1.30 does not know that a binding names a policy. An overlay's namePrefix would rename
# only the policy, which would then check nothing.
nameReference:
  - kind: ValidatingAdmissionPolicy
    group: admissionregistration.k8s.io
    fieldSpecs:
      - kind: ValidatingAdmissionPolicyBinding
        group: admissionregistration.k8s.io
        path: spec/policyName
