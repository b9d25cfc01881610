{{- with .Values.metrics.agents }}
{{- if .podMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ printf "%s-agents" $.Release.Name | trunc 63 | quote }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (include "mimir.webhook.labels" $ | fromYaml) .labels | toYaml | nindent 4 }}
spec:
  # Only a pod with the metrics-port annotation has a port of this name.
  namespaceSelector:
    any: true
  selector: {}
  podMetricsEndpoints:
    - port: mimir-metrics
      interval: {{ .interval }}
{{- end }}
{{- end }}
{{- with .Values.metrics.alerts }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $.Release.Name | quote }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (include "mimir.webhook.labels" $ | fromYaml) .labels | toYaml | nindent 4 }}
spec:
  {{- $.Files.Get "alerts.yaml" | nindent 2 }}
{{- end }}
{{- end }}
