# These need the Prometheus Operator.
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: nearcast-peers
  labels:
    app.kubernetes.io/name: nearcast
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: nearcast
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [shard, coordinator] }
  jobLabel: app.kubernetes.io/name
  endpoints:
    - port: http
      interval: 15s
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: nearcast-routers
  labels:
    app.kubernetes.io/name: nearcast
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: nearcast
      app.kubernetes.io/component: router
  jobLabel: app.kubernetes.io/name
  endpoints:
    - port: http
      interval: 15s
      scheme: https
      tlsConfig:
        # Pods are scraped by address, so this is the name that the certificate must have.
        serverName: nearcast.nearcast.svc
        ca:
          secret: { name: nearcast-tls, key: ca.crt }
      authorization:
        credentials: { name: nearcast-credentials, key: metrics-key }
