# Written for vault-k8s. With the chart's vaultAnnotations, Mimir gives it the same files in /vault/secrets.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: vault-webapp
spec:
  selector:
    matchLabels: { app: vault-webapp }
  template:
    metadata:
      labels: { app: vault-webapp }
      annotations:
        vault.hashicorp.com/agent-inject: "true"
        vault.hashicorp.com/role: "webapp"
        vault.hashicorp.com/agent-inject-secret-database: "database/creds/webapp"
        vault.hashicorp.com/agent-inject-template-database: |
          {{- with secret "database/creds/webapp" -}}
          export PGUSER='{{ .Data.username }}' PGPASSWORD='{{ .Data.password }}'
          {{- end }}
    spec:
      serviceAccountName: vault-webapp
      containers:
        - name: app
          image: busybox
          command:
            - sh
            - -c
            - |
              . /vault/secrets/database
              echo "connecting as $PGUSER"
              exec sleep 2147483647
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: vault-webapp
