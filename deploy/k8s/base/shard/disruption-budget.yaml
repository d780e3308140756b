# Any two nodes may hold a majority of some shard.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nearcast-shard
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/component: shard
