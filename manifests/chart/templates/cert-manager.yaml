{{- if eq .Values.certificate.source "cert-manager" }}
{{- $name := include "mimir.webhook.name" . }}
{{- $namespace := .Release.Namespace }}
{{- $issuer := .Values.certificate.certManager.issuerRef }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "mimir.webhook.metadata" . | nindent 2 }}
spec:
  secretName: {{ include "mimir.webhook.tlsSecret" . }}
  dnsNames: [{{ $name }}.{{ $namespace }}.svc]
  usages: [digital signature, server auth]
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Always}
  issuerRef:
    {{- $issuer | default (dict "kind" "Issuer" "name" $name) | toYaml | nindent 4 }}
{{- if not $issuer }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "mimir.webhook.metadata" . | nindent 2 }}
spec:
  ca:
    secretName: {{ $name }}-root
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: {{ $name }}-root
  namespace: {{ quote $namespace }}
  labels:
    {{- include "mimir.webhook.labels" . | nindent 4 }}
spec:
  isCA: true
  commonName: Mimir webhook CA
  secretName: {{ $name }}-root
  duration: 43800h
  # With one key, certificates from before and after a renewal are trusted by either bundle.
  privateKey: {algorithm: ECDSA, size: 256, rotationPolicy: Never}
  issuerRef: {kind: Issuer, name: {{ $name }}-root}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: {{ $name }}-root
  namespace: {{ quote $namespace }}
  labels:
    {{- include "mimir.webhook.labels" . | nindent 4 }}
spec:
  selfSigned: {}
{{- end }}
{{- end }}
