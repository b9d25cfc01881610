# Every key of secret/reports becomes a real variable, REPORTS_KEY, in an image that needs no shell and no libc.
# The launcher wraps `command`, so the pod has to state it.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: reports
spec:
  selector:
    matchLabels: { app: reports }
  template:
    metadata:
      labels: { app: reports }
      annotations:
        mimir.norncorp.com/inject: "true"
        mimir.norncorp.com/role: "reports"
        mimir.norncorp.com/secrets: "REPORTS=secret/reports"
        mimir.norncorp.com/env: "true"
    spec:
      containers:
        - name: app
          image: your-app
          command: [httpd]
          args: [--verbose]
