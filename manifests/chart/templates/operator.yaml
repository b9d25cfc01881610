{{- define "mimir.operator.rules" }}
- {apiGroups: [mimir.norncorp.com], resources: [mimirsecrets], verbs: [list, watch]}
- {apiGroups: [mimir.norncorp.com], resources: [mimirsecrets/status], verbs: [patch]}
- {apiGroups: [""], resources: [secrets], verbs: [get, list, watch, create, update, delete]}
- {apiGroups: [""], resources: [serviceaccounts/token], verbs: [create]}
- {apiGroups: [""], resources: [events], verbs: [create]}
# A deleted resource's lease is not revoked while a pod uses its Secret.
- {apiGroups: [""], resources: [pods], verbs: [list]}
- {apiGroups: [apps], resources: [deployments, statefulsets, daemonsets], verbs: [get, patch]}
{{- end }}

{{- define "mimir.operator.stateRules" }}
- {apiGroups: [""], resources: [secrets], verbs: [list, create, update, delete]}
- {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
- {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [mimir-operator], verbs: [get, update]}
{{- end }}

{{- if .Values.operator.enabled }}
{{- $operator := .Values.operator }}
{{- $it := dict "root" $ "component" "operator" }}
{{- $settings := dict "WATCH_NAMESPACE" (join "," $operator.namespaces) "RESTART_SPACING" $operator.restartSpacing "SCRATCH_DIR" "/scratch" }}
{{ .Files.Get "files/mimirsecrets.yaml" }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "mimir.controller.metadata" $it | nindent 2 }}
{{- range uniq $operator.namespaces | default (list "") }}
{{- include "mimir.controller.grant" (merge (dict "namespace" . "rules" (include "mimir.operator.rules" $)) $it) }}
{{- end }}
{{- include "mimir.controller.grant" (merge (dict "namespace" .Release.Namespace "suffix" "-state" "rules" (include "mimir.operator.stateRules" $)) $it) }}
---
# Those who may run pods as any account of a namespace gain nothing by writing MimirSecrets there.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "mimir.controller.name" $it }}-edit
  labels:
    {{- include "mimir.controller.labels" $it | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [mimir.norncorp.com]
    resources: [mimirsecrets]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "mimir.controller.metadata" $it | nindent 2 }}
spec:
  {{- if not (kindIs "invalid" $operator.replicas) }}
  replicas: {{ $operator.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "mimir.controller.selector" $it | nindent 6 }}
  template:
    {{- include "mimir.controller.pod" (merge (dict "settings" $settings "scratch" true "user" (dict "runAsNonRoot" true)) $it) | nindent 4 }}
{{- end }}
