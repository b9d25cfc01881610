{{- with .Values.networkPolicy }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "mimir.webhook.metadata" $ | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "mimir.webhook.selector" $ | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: {{ $.Values.webhook.port }}}]
      {{- with .webhookFrom }}
      from: {{ toJson . }}
      {{- end }}
    - ports: [{port: {{ $.Values.metrics.port }}}]
      {{- with .metricsFrom }}
      from: {{ toJson . }}
      {{- end }}
  # The webhook calls the API server, by its address, and nothing else: not the store, and not DNS.
  egress:
    - ports:
        {{- range .apiServerPorts }}
        - port: {{ . }}
        {{- end }}
      {{- with .apiServerTo }}
      to: {{ toJson . }}
      {{- end }}
{{- end }}
{{- end }}
