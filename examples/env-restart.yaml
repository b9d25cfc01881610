# An image that reads only its environment, and whose command the pod does not know. Needs Kubernetes 1.35.
# When the password changes, the container is restarted gracefully and starts with the new one.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: billing
spec:
  selector:
    matchLabels: { app: billing }
  template:
    metadata:
      labels: { app: billing }
      annotations:
        mimir.norncorp.com/inject: "true"
        mimir.norncorp.com/role: "billing"
        mimir.norncorp.com/refresh: "10s"
        mimir.norncorp.com/on-change: "restart"
    spec:
      containers:
        - name: app
          image: your-app
          env:
            - name: DB_PASSWORD
              value: "mimir:secret/billing#password"
