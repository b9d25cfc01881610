apiVersion: v2
name: mimir
description: Delivers secrets from a Vault-compatible store to Kubernetes pods.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
