apiVersion: v1
kind: Service
metadata:
  name: nearcast
spec:
  selector:
    app.kubernetes.io/component: router
  ports:
    - { name: grpc, port: 7420, targetPort: grpc }
    - { name: http, port: 7421, targetPort: http }
---
# A gRPC channel to the Service above stays with one router. This name gives a client all of them.
apiVersion: v1
kind: Service
metadata:
  name: nearcast-router
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/component: router
  ports:
    - { name: grpc, port: 7420, targetPort: grpc }
