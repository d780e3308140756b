# There are at least two, so one is always left.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nearcast-router
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/component: router
