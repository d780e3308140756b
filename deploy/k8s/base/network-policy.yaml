# Only what is listed reaches a pod. Calls that leave one, to DNS, S3 or a JWKS URL, are not limited.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nearcast
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: nearcast
  policyTypes: [Ingress]
  ingress:
    # The API, which asks for a key.
    - ports:
        - port: 7420
        - port: 7421
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: nearcast
      ports:
        - port: 7430
        - port: 7440
    # The metrics of shard nodes and coordinators, which ask for none.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 7431
        - port: 7441
