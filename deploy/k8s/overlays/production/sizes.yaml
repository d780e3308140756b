apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nearcast-shard
spec:
  replicas: 6
  template:
    spec:
      containers:
        - name: nearcast
          resources:
            requests: { cpu: 4, memory: 16Gi }
            limits: { memory: 16Gi }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 200Gi }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: nearcast-router
spec:
  minReplicas: 3
  maxReplicas: 12
