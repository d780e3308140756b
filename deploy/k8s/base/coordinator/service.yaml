apiVersion: v1
kind: Service
metadata:
  name: nearcast-coordinator
spec:
  clusterIP: None
  # A pod gets ready only once it has reached its peers, so their names cannot wait for readiness.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/component: coordinator
  ports:
    - { name: peer, port: 7440, targetPort: peer }
    - { name: http, port: 7441, targetPort: http }
