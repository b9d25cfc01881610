{{- with .Values.store.caCert }}
{{- if contains "PRIVATE KEY" . }}
{{- fail "store.caCert holds a private key. Give the CA's certificate alone." }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "mimir.name" $ }}-store-ca
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "mimir.webhook.labels" $ | nindent 4 }}
data:
  ca.crt: {{ quote . }}
{{- end }}
