{{- define "mimir.csi.rules" }}
# The driver never reports an unmount, so the provider watches for its node's pods to end.
- {apiGroups: [""], resources: [pods], verbs: [get, list, watch]}
# The driver sees no failure while a pod is served its last good files, so the provider tells of it.
- {apiGroups: [""], resources: [events], verbs: [create]}
{{- if .Values.csi.tokenRequests }}
- {apiGroups: [""], resources: [serviceaccounts/token], verbs: [create]}
{{- end }}
{{- end }}

{{- if .Values.csi.enabled }}
{{- $csi := .Values.csi }}
{{- $it := dict "root" $ "component" "csi" }}
{{- $settings := dict "NO_TOKEN_REQUESTS" (ternary "" "true" $csi.tokenRequests) "SOCKET" "/providers/mimir.sock" "STATE_DIR" "/state" }}
{{- $hostPaths := dict "/providers" $csi.providersDir "/state" $csi.stateDir }}
{{- /* The node's folders belong to root. It needs no capability to write there. */}}
{{- $user := dict "runAsUser" 0 "runAsGroup" 0 }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "mimir.controller.metadata" $it | nindent 2 }}
{{- include "mimir.controller.grant" (merge (dict "rules" (include "mimir.csi.rules" $)) $it) }}
{{- with $csi.securityContextConstraints }}
{{- $rule := dict "apiGroups" (list "security.openshift.io") "resources" (list "securitycontextconstraints") "resourceNames" (list .) "verbs" (list "use") }}
{{- include "mimir.controller.grant" (merge (dict "namespace" $.Release.Namespace "suffix" "-scc" "rules" (toYaml (list $rule))) $it) }}
{{- end }}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "mimir.controller.metadata" $it | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "mimir.controller.selector" $it | nindent 6 }}
  template:
    {{- include "mimir.controller.pod" (merge (dict "settings" $settings "user" $user "hostPaths" $hostPaths) $it) | nindent 4 }}
{{- end }}
