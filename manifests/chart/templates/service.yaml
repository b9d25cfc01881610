apiVersion: v1
kind: Service
metadata:
  {{- include "mimir.webhook.metadata" . | nindent 2 }}
spec:
  selector:
    {{- include "mimir.webhook.selector" . | nindent 4 }}
  ports:
    - {name: https, port: 443, targetPort: https}
    - {name: metrics, port: {{ .Values.metrics.port }}, targetPort: metrics}
