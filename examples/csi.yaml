# Needs the Secrets Store CSI driver and the chart's csi.enabled. It reads from the chart's store.address, where the role
# webapp must be bound to this pod's service account (default) and be allowed to read database/creds/webapp.
apiVersion: secrets-store.csi.x-k8s.io/v1
kind: SecretProviderClass
metadata: { name: mimir-db-creds }
spec:
  provider: mimir
  parameters:
    roleName: "webapp"
    objects: |
      - {objectName: "db-password", secretPath: "database/creds/webapp", secretKey: "password"}
      - {objectName: "db-username", secretPath: "database/creds/webapp", secretKey: "username"}
---
apiVersion: v1
kind: Pod
metadata: { name: webapp }
spec:
  containers:
    - name: app
      image: registry.example.com/webapp:1
      volumeMounts:
        - { name: secrets, mountPath: /mnt/secrets, readOnly: true }
  volumes:
    - name: secrets
      csi:
        driver: secrets-store.csi.k8s.io
        readOnly: true
        volumeAttributes: { secretProviderClass: mimir-db-creds }
