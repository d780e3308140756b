# Two of the three are a majority.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nearcast-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/component: coordinator
