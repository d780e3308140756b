apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nearcast-coordinator
spec:
  # NEARCAST_JOIN names each of them.
  replicas: 3
  serviceName: nearcast-coordinator
  # The first pod cannot get ready without a second. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 5
  selector:
    matchLabels:
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/component: coordinator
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
              app.kubernetes.io/component: coordinator
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: coordinator
      containers:
        - name: nearcast
          image: nearcast
          args:
            - coordinator
            - --host=0.0.0.0
            - --advertise=$(NEARCAST_NAME).nearcast-coordinator
            - --data=/data/coordinator
          envFrom:
            - configMapRef: { name: nearcast-settings }
            - secretRef: { name: nearcast-backups, optional: true }
          env:
            - name: NEARCAST_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: NEARCAST_CLUSTER_TOKEN
              valueFrom:
                secretKeyRef: { name: nearcast-credentials, key: cluster-token }
          ports:
            - { name: peer, containerPort: 7440 }
            - { name: http, containerPort: 7441 }
          volumeMounts:
            - { name: data, mountPath: /data }
          # /healthz answers before the data is opened and throughout a replay, so only readiness waits for that.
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
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 5Gi }
