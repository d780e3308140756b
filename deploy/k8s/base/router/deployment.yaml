apiVersion: apps/v1
kind: Deployment
metadata:
  name: nearcast-router
# The autoscaler sets the replicas. A number here would undo that at every apply.
spec:
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels:
      app.kubernetes.io/component: router
  template:
    metadata:
      labels:
        app.kubernetes.io/component: router
    spec:
      automountServiceAccountToken: false
      # Kubernetes would turn the Services into NEARCAST_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: router
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: router
      containers:
        - name: nearcast
          image: nearcast
          args:
            - router
            - --host=0.0.0.0
          envFrom:
            - configMapRef: { name: nearcast-settings }
          env:
            - name: NEARCAST_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: NEARCAST_CLUSTER_TOKEN
              valueFrom:
                secretKeyRef: { name: nearcast-credentials, key: cluster-token }
            - name: NEARCAST_ADMIN_KEY
              valueFrom:
                secretKeyRef: { name: nearcast-credentials, key: admin-key }
            - name: NEARCAST_METRICS_KEY
              valueFrom:
                secretKeyRef: { name: nearcast-credentials, key: metrics-key, optional: true }
            - name: NEARCAST_JWT_SECRET
              valueFrom:
                secretKeyRef: { name: nearcast-credentials, key: jwt-secret, optional: true }
          ports:
            - { name: grpc, containerPort: 7420 }
            - { name: http, containerPort: 7421 }
          # New connections still arrive until every node has heard that the pod is leaving.
          lifecycle:
            preStop:
              exec: { command: [sleep, '5'] }
          # /healthz depends on no other process, so an outage elsewhere restarts no router.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
          # No limit on CPU: a throttled process misses heartbeats.
          resources:
            requests: { cpu: 1, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
