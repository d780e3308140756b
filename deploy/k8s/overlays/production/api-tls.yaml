apiVersion: apps/v1
kind: Deployment
metadata:
  name: nearcast-router
spec:
  template:
    spec:
      containers:
        - name: nearcast
          env:
            - { name: NEARCAST_TLS_CERT, value: /tls/api/tls.crt }
            - { name: NEARCAST_TLS_KEY, value: /tls/api/tls.key }
          # The whole Secret, since Kubernetes does not renew a file that is mounted alone.
          volumeMounts:
            - { name: api-tls, mountPath: /tls/api, readOnly: true }
          startupProbe:
            httpGet: { scheme: HTTPS }
          livenessProbe:
            httpGet: { scheme: HTTPS }
          readinessProbe:
            httpGet: { scheme: HTTPS }
      volumes:
        - name: api-tls
          secret: { secretName: nearcast-tls }
