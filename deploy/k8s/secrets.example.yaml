# The Secrets that the pods read. No overlay includes this file, so no cluster can start with a published key.
apiVersion: v1
kind: Secret
metadata:
  name: nearcast-credentials
stringData:
  admin-key: ''
  cluster-token: ''
  # Optional, but the ServiceMonitor of the routers needs it.
  metrics-key: ''
  # Optional.
  jwt-secret: ''
---
# Optional. The coordinators get each key as a variable.
apiVersion: v1
kind: Secret
metadata:
  name: nearcast-backups
stringData:
  NEARCAST_BACKUPS: ''
  NEARCAST_BACKUP_EVERY: ''
  NEARCAST_BACKUP_KEY: ''
  AWS_ACCESS_KEY_ID: ''
  AWS_SECRET_ACCESS_KEY: ''
---
# Production only: the routers' certificate. For Prometheus, it must also name nearcast.nearcast.svc.
apiVersion: v1
kind: Secret
metadata:
  name: nearcast-tls
type: kubernetes.io/tls
stringData: { tls.crt: '', tls.key: '', ca.crt: '' }
---
# Production only: the certificate that the processes show each other. It must name nearcast-peer.
apiVersion: v1
kind: Secret
metadata:
  name: nearcast-peer-tls
type: kubernetes.io/tls
stringData: { tls.crt: '', tls.key: '', ca.crt: '' }
