apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: nearcast-router
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: nearcast-router }
  minReplicas: 2
  maxReplicas: 4
  # A router has one event loop, so it is full at about one core.
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: AverageValue, averageValue: 600m }
