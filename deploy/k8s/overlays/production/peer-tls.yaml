# For every workload: the target in kustomization.yaml overrides this kind and name.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: nearcast
          env:
            - { name: NEARCAST_PEER_CERT, value: /tls/peer/tls.crt }
            - { name: NEARCAST_PEER_KEY, value: /tls/peer/tls.key }
            - { name: NEARCAST_PEER_CA, value: /tls/peer/ca.crt }
          volumeMounts:
            - { name: peer-tls, mountPath: /tls/peer, readOnly: true }
      volumes:
        - name: peer-tls
          secret: { secretName: nearcast-peer-tls }
