apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nearcast-shard
spec:
  # Raise it to add nodes. Before lowering it, run `nearcast node remove` for each pod that will go.
  replicas: 3
  serviceName: nearcast-shard
  # The first pod cannot get ready without a second. Updates still go one pod at a time.
  podManagementPolicy: Parallel
  minReadySeconds: 5
  selector:
    matchLabels:
      app.kubernetes.io/component: shard
  template:
    metadata:
      labels:
        app.kubernetes.io/component: shard
    spec:
      automountServiceAccountToken: false
      # Kubernetes would turn the Services into NEARCAST_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 120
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
              app.kubernetes.io/component: shard
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: shard
      containers:
        - name: nearcast
          image: nearcast
          args:
            - shard
            - --host=0.0.0.0
            - --advertise=$(NEARCAST_NAME).nearcast-shard
            - --data=/data/shard
          envFrom:
            - configMapRef: { name: nearcast-settings }
          env:
            - name: NEARCAST_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: NEARCAST_CLUSTER_TOKEN
              valueFrom:
                secretKeyRef: { name: nearcast-credentials, key: cluster-token }
            # Empty, and so unset, where Kubernetes does not copy the node's zone to its pods.
            - name: NEARCAST_ZONE
              valueFrom:
                fieldRef: { fieldPath: "metadata.labels['topology.kubernetes.io/zone']" }
            # The default would count all cores of the machine.
            - name: NEARCAST_THREADS
              valueFrom:
                resourceFieldRef: { resource: requests.cpu }
          ports:
            - { name: peer, containerPort: 7430 }
            - { name: http, containerPort: 7431 }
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
            requests: { cpu: 1, memory: 4Gi }
            limits: { memory: 4Gi }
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
          requests: { storage: 50Gi }
