apiVersion: v1
kind: Service
metadata:
  name: nearcast-shard
spec:
  clusterIP: None
  # A pod gets ready only once it has reached its peers, so their names cannot wait for readiness.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/component: shard
  ports:
    - { name: peer, port: 7430, targetPort: peer }
    - { name: http, port: 7431, targetPort: http }
