# 6 shard nodes, 3 coordinators and 3 to 12 routers in three zones, with TLS on the API and between the processes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: nearcast

resources:
  - ../../base
  - service-monitors.yaml

images:
  - name: nearcast
    newName: nearcast
    newTag: 0.1.0

configMapGenerator:
  - name: nearcast-settings
    behavior: merge
    literals:
      - NEARCAST_NODES=6
      - NEARCAST_SHARDS=12

patches:
  - path: sizes.yaml
  - path: api-tls.yaml
  - path: peer-tls.yaml
    target: { group: apps }
  # A pod waits rather than crowd a zone or a machine.
  - target: { kind: StatefulSet }
    patch: |
      - op: replace
        path: /spec/template/spec/topologySpreadConstraints/0/whenUnsatisfiable
        value: DoNotSchedule
      - op: replace
        path: /spec/template/spec/topologySpreadConstraints/1/whenUnsatisfiable
        value: DoNotSchedule
