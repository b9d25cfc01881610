# Needs the chart's operator.enabled. Each logs in as the namespace's `default` account, with the store role `default`.
apiVersion: mimir.norncorp.com/v1alpha1
kind: MimirSecret
metadata: { name: tls-cert }
spec:
  mimirPath: "pki/issue/webapp"
  refreshInterval: 1h
  target:
    name: webapp-tls
    type: kubernetes.io/tls
    data: { tls.crt: "certificate", tls.key: "private_key" }
---
apiVersion: mimir.norncorp.com/v1alpha1
kind: MimirSecret
metadata: { name: registry }
spec:
  target:
    type: kubernetes.io/dockerconfigjson
    templates:
      .dockerconfigjson: |
        {{- $login := printf "%s:%s" (secret "secret/registry" "username") (secret "secret/registry" "password") -}}
        {"auths": {"registry.example.com": {"auth": "{{ base64Encode $login }}"}}}
---
apiVersion: mimir.norncorp.com/v1alpha1
kind: MimirSecret
metadata: { name: webapp-settings }
spec:
  mimirPath: "secret/webapp"
  restart:
    - { kind: Deployment, name: webapp }
