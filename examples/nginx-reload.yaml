# An unmodified nginx serves a certificate from the store, and gets one SIGHUP each time that it is replaced.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: front
spec:
  selector:
    matchLabels: { app: front }
  template:
    metadata:
      labels: { app: front }
      annotations:
        mimir.norncorp.com/inject: "true"
        mimir.norncorp.com/role: "front"
        mimir.norncorp.com/secrets: "pki/issue/front?common_name=front.example.com"
        mimir.norncorp.com/perms: "0400"
        mimir.norncorp.com/on-change: "signal:SIGHUP:nginx"
    spec:
      containers:
        - name: nginx
          image: nginx
          command: [nginx, -e, stderr, -c, /etc/front/nginx.conf]
          # The agent runs as this user too, so that it may signal nginx, and nginx owns the key.
          securityContext: { runAsUser: 101, runAsGroup: 101 }
          readinessProbe:
            tcpSocket: { port: 8443 }
            periodSeconds: 2
          volumeMounts:
            - { name: config, mountPath: /etc/front }
      volumes:
        - name: config
          configMap: { name: front }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: front
data:
  nginx.conf: |
    daemon off;
    pid /tmp/nginx.pid;
    error_log stderr notice;
    events {}
    http {
      access_log off;
      client_body_temp_path /tmp/body;
      proxy_temp_path /tmp/proxy;
      fastcgi_temp_path /tmp/fastcgi;
      uwsgi_temp_path /tmp/uwsgi;
      scgi_temp_path /tmp/scgi;
      server {
        listen 8443 ssl;
        ssl_certificate /mnt/secrets/pki/issue/front/certificate;
        ssl_certificate_key /mnt/secrets/pki/issue/front/private_key;
        return 200 "hello\n";
      }
    }
