{{/*
Namespaces whose pods must start while the webhook is down, joined by commas. `default` is where people try their
first pod, so holding Mimir or the store does not exempt it; Mimir's own pods are also exempt by label.
*/}}
{{- define "mimir.exemptNamespaces" -}}
{{- $implied := list .Release.Namespace }}
{{- range prepend (default list .Values.store.allowedAddresses) .Values.store.address }}
{{- $service := regexFind "^https?://[^/:]+\\.[^./:]+\\.svc([.:/]|$)" (lower .) }}
{{- if $service }}
{{- $implied = append $implied (regexReplaceAll "^.*\\.([^.]+)\\.svc.?$" $service "${1}") }}
{{- end }}
{{- end }}
{{- $system := list "kube-system" "kube-public" "kube-node-lease" }}
{{- concat $system (without $implied "default") .Values.admission.exemptNamespaces | uniq | join "," }}
{{- end }}

{{/* The flags that every component takes, as JSON. */}}
{{- define "mimir.store.settings" -}}
{{- $store := .Values.store }}
{{- range concat (compact (list $store.address)) (default list $store.allowedAddresses) (keys (default dict $store.tokenAudiences)) }}
{{- /* What would stop every component from starting. The address is not repeated: it may hold a password. */}}
{{- if regexMatch "^[^/]*//[^/]*@|[?#]." . }}
{{- fail "An address under store has a user, a query or a fragment. Write it as https://HOST:PORT." }}
{{- else if regexMatch "^[^/]*//[^/]*/v1/(sys|auth|secret|kv)/." . }}
{{- fail "An address under store goes on into a path of the API. Write it as https://HOST:PORT." }}
{{- else if or (not (regexMatch "^[^/]*//(\\[[0-9A-Fa-f:.]+\\]|[^][/:<>^|]+)(:[0-9]*)?([/?#]|$)" .)) (gt (atoi (regexReplaceAll "^[^/]*//[^/]*:([0-9]+)([/?#].*)?$" . "${1}")) 65535) }}
{{- fail "An address under store has a host or port that is not valid. Write it as https://HOST:PORT." }}
{{- end }}
{{- end }}
{{- $audiences := compact (list $store.tokenAudience) }}
{{- range $address, $audience := $store.tokenAudiences }}
{{- $audiences = append $audiences (printf "%s=%s" $address $audience) }}
{{- end }}
{{- toJson (dict
  "STORE_ADDRESS" (required "store.address is empty. Set it to the store's URL, such as https://openbao.openbao.svc:8200." $store.address)
  "ALLOW_STORE" (join "," $store.allowedAddresses)
  "STORE_CA_CERT" (ternary "" "/etc/mimir/store/ca.crt" (empty $store.caCert))
  "STORE_NAMESPACE" $store.namespace
  "AUTH_PATH" $store.authPath
  "TOKEN_AUDIENCE" (join "," $audiences)
) }}
{{- end }}

{{/* Flags as variables: Kustomize can patch one of those by its name, but not an argument. */}}
{{- define "mimir.variables" -}}
{{- range $name, $value := . }}
{{- if $value }}
- name: MIMIR_{{ $name }}
  {{- /* The kubelet would expand $(NAME) and halve $$. */}}
  value: {{ replace "$" "$$" $value | quote }}
{{- end }}
{{- end }}
{{- end }}

{{- define "mimir.webhook.settings" -}}
{{- $agent := .Values.agent }}
{{- $variables := list }}
{{- range $name, $value := $agent.env }}
{{- $variables = append $variables (printf "%s=%s" $name $value) }}
{{- end }}
{{- $settings := dict
  "AGENT_IMAGE" ($agent.image | default (include "mimir.image" .))
  "AGENT_IMAGE_PULL_POLICY" .Values.image.pullPolicy
  "AGENT_IMAGE_PULL_SECRET" (join "," $agent.imagePullSecrets)
  "AGENT_ENV" (join "\n" $variables)
  "KEEP_BEST_EFFORT" (ternary "" "true" (empty $agent.keepBestEffort))
  "NO_AGENT_EVENTS" (ternary "true" "" (eq (toString $agent.events) "false"))
  "NO_SECCOMP_PROFILE" (ternary "true" "" (empty (include "mimir.wantsSeccomp" $agent)))
  "NO_FILE_KEY_REF" (ternary "" "true" $agent.fileKeyRef)
  "EXEMPT_NAMESPACE" (include "mimir.exemptNamespaces" .)
  "LISTEN" (printf ":%d" (int .Values.webhook.port))
  "METRICS_LISTEN" (printf ":%d" (int .Values.metrics.port))
  "SHUTDOWN_DELAY" (printf "%ds" (int .Values.webhook.shutdownDelaySeconds))
  "POD_AUDIT_INTERVAL" (ternary .Values.podAudit.interval "" .Values.podAudit.enabled)
  "LOG_LEVEL" .Values.webhook.logLevel
}}
{{- if eq .Values.certificate.source "managed" }}
{{- $_ := set $settings "SERVICE" (include "mimir.webhook.name" .) }}
{{- $_ := set $settings "CA_LIFETIME" .Values.certificate.managed.caLifetime }}
{{- $_ := set $settings "CA_OVERLAP" .Values.certificate.managed.caOverlap }}
{{- else }}
{{- $_ := set $settings "TLS_CERT" "/etc/mimir/tls/tls.crt" }}
{{- $_ := set $settings "TLS_KEY" "/etc/mimir/tls/tls.key" }}
{{- end }}
{{- include "mimir.variables" (merge $settings (include "mimir.store.settings" . | fromJson) (include "mimir.vault.settings" . | fromJson)) }}
{{- /* Set even when empty, which means "no request" or "no limit". */}}
{{- range $bound := list "request" "limit" }}
{{- range $kind := list "cpu" "memory" }}
- name: MIMIR_AGENT_{{ upper $kind }}_{{ upper $bound }}
  value: {{ dig (printf "%ss" $bound) $kind "" ($agent.resources | default dict) | toString | quote }}
{{- end }}
{{- end }}
{{- end }}
