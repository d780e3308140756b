apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - coordinator
  - shard
  - router
  - network-policy.yaml

labels:
  - pairs:
      app.kubernetes.io/name: nearcast
    includeSelectors: true

# Every process gets all of these, and takes the settings that it has. A change restarts the pods one by one.
configMapGenerator:
  - name: nearcast-settings
    literals:
      - NEARCAST_JOIN=nearcast-coordinator-0.nearcast-coordinator:7440,nearcast-coordinator-1.nearcast-coordinator:7440,nearcast-coordinator-2.nearcast-coordinator:7440
      # Where a router that starts while all coordinators are down finds the catalogue. Any one will do.
      - NEARCAST_SHARD_NODES=nearcast-shard-0.nearcast-shard:7430,nearcast-shard-1.nearcast-shard:7430,nearcast-shard-2.nearcast-shard:7430
      # The shape of a new cluster, read only once. Nodes that come later get their share unasked.
      - NEARCAST_NODES=3
      - NEARCAST_SHARDS=6
      - NEARCAST_REPLICAS=3
