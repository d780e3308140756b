# A replicated cluster that fits on one machine: 3 shard nodes, 3 coordinators and 2 to 4 routers.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: nearcast

resources:
  - ../../base

images:
  - name: nearcast
    newName: nearcast
    newTag: 0.1.0

patches:
  - target: { kind: StatefulSet, name: nearcast-shard }
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/resources
        value: { requests: { cpu: 250m, memory: 1Gi }, limits: { memory: 1Gi } }
      - op: replace
        path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage
        value: 10Gi
  - target: { labelSelector: 'app.kubernetes.io/component in (coordinator, router)', group: apps }
    patch: |
      - op: replace
        path: /spec/template/spec/containers/0/resources
        value: { requests: { cpu: 100m, memory: 512Mi }, limits: { memory: 512Mi } }
