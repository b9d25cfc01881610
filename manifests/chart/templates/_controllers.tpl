{{/* What the operator and the CSI provider share. Each of these takes (dict "root" $ "component" NAME ...). */}}

{{- define "mimir.controller.name" -}}
{{ include "mimir.name" .root }}-{{ .component }}
{{- end }}

{{- define "mimir.controller.selector" -}}
app.kubernetes.io/name: mimir
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .component }}
{{- end }}

{{- define "mimir.controller.labels" -}}
{{ include "mimir.controller.selector" . }}
app.kubernetes.io/version: {{ .root.Chart.AppVersion | quote }}
{{- end }}

{{- define "mimir.controller.metadata" -}}
name: {{ include "mimir.controller.name" . }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "mimir.controller.labels" . | nindent 2 }}
{{- end }}

{{/* Grants "rules" to the component in "namespace", or everywhere if that is empty. "suffix" ends the role's name. */}}
{{- define "mimir.controller.grant" -}}
{{- $account := include "mimir.controller.name" . }}
{{- $kind := ternary "ClusterRole" "Role" (empty .namespace) }}
{{- $metadata := dict "name" (print $account (.suffix | default "")) "labels" (include "mimir.controller.labels" . | fromYaml) }}
{{- with .namespace }}
{{- $_ := set $metadata "namespace" . }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- .rules | trim | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $metadata.name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ .root.Release.Namespace | quote }}}
{{- end }}

{{/* A pod template. "settings" are flags, "user" is a securityContext, and "hostPaths" maps mounts to the node's folders.
"scratch" adds a folder that outlasts a restart of the container. */}}
{{- define "mimir.controller.pod" -}}
{{- $values := .root.Values }}
{{- $own := get $values .component }}
{{- $annotations := deepCopy $own.podAnnotations }}
{{- with $values.store.caCert }}
{{- $_ := set $annotations "checksum/store-ca" (sha256sum .) }}
{{- end }}
{{- $common := dict "LOG_LEVEL" $own.logLevel "METRICS_PORT" (toString (int $values.metrics.port)) -}}
metadata:
  labels:
    {{- merge (dict "mimir.norncorp.com/exempt" "true") (include "mimir.controller.labels" . | fromYaml) $own.podLabels | toYaml | nindent 4 }}
  annotations:
    {{- toYaml $annotations | nindent 4 }}
spec:
  serviceAccountName: {{ include "mimir.controller.name" . }}
  # A Service's variables could pass for MIMIR_ settings.
  enableServiceLinks: false
  os:
    name: linux
  nodeSelector:
    {{- merge (dict "kubernetes.io/os" "linux") $own.nodeSelector | toYaml | nindent 4 }}
  {{- range $field := list "priorityClassName" "tolerations" "affinity" }}
  {{- with get $own $field }}
  {{- dict $field . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  {{- with $values.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ quote . }}
    {{- end }}
  {{- end }}
  securityContext:
    {{- include "mimir.podSecurityContext" (list $own .user) | nindent 4 }}
  containers:
    - name: {{ .component }}
      image: {{ include "mimir.image" .root | quote }}
      imagePullPolicy: {{ $values.image.pullPolicy }}
      args: [{{ .component }}]
      env:
        {{- include "mimir.variables" (merge .settings $common (include "mimir.store.settings" .root | fromJson)) | trim | nindent 8 }}
        {{- if .hostPaths }}
        - name: MIMIR_NODE_NAME
          valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
        - name: MIMIR_MEMORY_LIMIT
          valueFrom: {resourceFieldRef: {resource: limits.memory}}
        {{- end }}
        {{- /* The way to the store, such as HTTPS_PROXY, is the same as the agent's. */}}
        {{- range $name, $value := $values.agent.env }}
        - name: {{ quote $name }}
          value: {{ replace "$" "$$" $value | quote }}
        {{- end }}
      ports:
        - name: metrics
          containerPort: {{ $values.metrics.port }}
      readinessProbe:
        httpGet: {path: /healthz, port: metrics}
        periodSeconds: 2
        timeoutSeconds: 5
      livenessProbe:
        httpGet: {path: /healthz, port: metrics}
        timeoutSeconds: 5
        failureThreshold: 12
      resources:
        {{- toYaml $own.resources | nindent 8 }}
      securityContext:
        {{- if $own.privileged }}
        privileged: true
        {{- else }}
        allowPrivilegeEscalation: false
        capabilities:
          drop: [ALL]
        {{- end }}
        readOnlyRootFilesystem: true
      terminationMessagePolicy: FallbackToLogsOnError
  {{- if or $values.store.caCert .hostPaths .scratch }}
      volumeMounts:
        {{- if $values.store.caCert }}
        - {name: store-ca, mountPath: /etc/mimir/store, readOnly: true}
        {{- end }}
        {{- if .scratch }}
        - {name: scratch, mountPath: /scratch}
        {{- end }}
        {{- range $mount, $_ := .hostPaths }}
        - {name: {{ base $mount }}, mountPath: {{ $mount }}}
        {{- end }}
  volumes:
    {{- if $values.store.caCert }}
    - name: store-ca
      configMap:
        name: {{ include "mimir.name" .root }}-store-ca
    {{- end }}
    {{- if .scratch }}
    - name: scratch
      emptyDir: {medium: Memory, sizeLimit: 64Mi}
    {{- end }}
    {{- range $mount, $path := .hostPaths }}
    - name: {{ base $mount }}
      hostPath: {path: {{ quote $path }}, type: DirectoryOrCreate}
    {{- end }}
  {{- end }}
{{- end }}
