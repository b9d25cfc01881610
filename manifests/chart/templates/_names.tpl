{{/* The prefix of every name. It leaves room for a suffix within a DNS label. */}}
{{- define "mimir.name" -}}
{{ ternary .Release.Name (printf "%s-mimir" .Release.Name) (contains "mimir" .Release.Name) | trunc 45 | trimSuffix "-" }}
{{- end }}

{{- define "mimir.webhook.name" -}}
{{ include "mimir.name" . }}-webhook
{{- end }}

{{- define "mimir.webhook.selector" -}}
app.kubernetes.io/name: mimir
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: webhook
{{- end }}

{{- define "mimir.webhook.labels" -}}
{{ include "mimir.webhook.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end }}

{{- define "mimir.webhook.metadata" -}}
name: {{ include "mimir.webhook.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "mimir.webhook.labels" . | nindent 2 }}
{{- end }}

{{- define "mimir.image" -}}
{{- with .Values.image -}}
{{- /* YAML reads an unquoted 20260101 as a float, which would print with an exponent. */ -}}
{{ .repository }}:{{ kindIs "string" .tag | ternary .tag (int64 .tag) }}{{ with .digest }}@{{ . }}{{ end }}
{{- end }}
{{- end }}

{{/* The Secret to mount, when something other than Mimir issues the certificate. */}}
{{- define "mimir.webhook.tlsSecret" -}}
{{- if eq .Values.certificate.source "cert-manager" -}}
{{ include "mimir.webhook.name" . }}-tls
{{- else if eq .Values.certificate.source "secret" -}}
{{ required "certificate.secret.name is empty. Name the kubernetes.io/tls Secret that holds the webhook's certificate." .Values.certificate.secret.name }}
{{- end }}
{{- end }}
