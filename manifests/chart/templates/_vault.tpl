{{/* CEL: the prefixes of vault-k8s and its forks. */}}
{{- define "mimir.vault.prefixes" -}}
['vault.hashicorp.com/', 'openbao.org/', 'openbao.openbao.org/', 'openbao.openbao.com/', 'bao.openbao.org/']
{{- end }}

{{/* CEL: whether the metadata at this path has one of their annotations. */}}
{{- define "mimir.vault.mentioned" -}}
{{ . }}.?annotations.orValue({}).exists(key, {{ include "mimir.vault.prefixes" . }}.exists(prefix, key.startsWith(prefix)))
{{- end }}

{{/* JSON: the namespaces that Mimir serves and that have switched. */}}
{{- define "mimir.vault.namespaceSelector" -}}
{{- $selector := deepCopy .Values.admission.namespaceSelector }}
{{- $own := .Values.vault.namespaceSelector }}
{{- $expressions := concat ($selector.matchExpressions | default list) ($own.matchExpressions | default list) }}
{{- range $key, $value := $own.matchLabels }}
{{- $expressions = append $expressions (dict "key" $key "operator" "In" "values" (list $value)) }}
{{- end }}
{{- if $expressions }}
{{- $_ := set $selector "matchExpressions" $expressions }}
{{- end }}
{{- toJson $selector }}
{{- end }}

{{/* JSON: the webhook's flags. */}}
{{- define "mimir.vault.settings" -}}
{{- $defaults := list }}
{{- range $name, $value := .Values.vault.defaults }}
{{- $defaults = append $defaults (printf "%s=%s" $name $value) }}
{{- end }}
{{- $images := list }}
{{- range $named, $used := .Values.vault.agentImages }}
{{- $images = append $images (printf "%s=%s" $named $used) }}
{{- end }}
{{- toJson (dict
  "VAULT_ANNOTATIONS" (ternary "true" "" .Values.vaultAnnotations)
  "VAULT_DEFAULT" (join "\n" $defaults)
  "ALLOW_TLS_SKIP_VERIFY" (ternary "true" "" .Values.vault.allowTlsSkipVerify)
  "ALLOW_METADATA_SERVER" (ternary "true" "" (default false .Values.vault.allowMetadataServer))
  "ALLOW_PROXY" (join "," .Values.vault.allowedProxies)
  "MAP_AGENT_IMAGE" (join "," $images)
) }}
{{- end }}
