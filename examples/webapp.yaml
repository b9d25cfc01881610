# Three annotations give the app a file for each key, and /mnt/secrets/secrets.env.
# The fourth adds the templates of a ConfigMap.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: webapp
spec:
  selector:
    matchLabels: { app: webapp }
  template:
    metadata:
      labels: { app: webapp }
      annotations:
        mimir.norncorp.com/inject: "true"
        mimir.norncorp.com/role: "webapp"
        mimir.norncorp.com/secrets: "database/creds/webapp,api/keys/stripe"
        mimir.norncorp.com/templates: "webapp-templates"
    spec:
      serviceAccountName: webapp
      containers:
        - name: app
          image: busybox
          command:
            - sh
            - -c
            - |
              . /mnt/secrets/secrets.env
              echo "connecting as $DATABASE_CREDS_WEBAPP_USERNAME"
              exec sleep 2147483647
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: webapp
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: webapp-templates
data:
  database.conf.tmpl: |
    host=postgres
    port=5432
    username={{ secret "database/creds/webapp" "username" }}
    password={{ secret "database/creds/webapp" "password" }}
