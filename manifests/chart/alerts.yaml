# Prometheus rules. The chart wraps them in a PrometheusRule; a plain Prometheus can load this file as it is.
groups:
  - name: mimir
    rules:
      - alert: MimirCredentialExpired
        expr: mimir_agent_file_expires_in_seconds == 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.file }} in {{ $labels.namespace }}/{{ $labels.pod }} holds a credential that has ended."
      - alert: MimirCredentialAtRisk
        # A healthy file with a short lease is always near its end, so only a failing one counts.
        expr: (mimir_agent_file_expires_in_seconds > 0 < 900) and (mimir_agent_file_healthy == 0)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.file }} in {{ $labels.namespace }}/{{ $labels.pod }} is failing, and its credential ends within 15 minutes."
      - alert: MimirFileFailing
        expr: mimir_agent_file_healthy == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.file }} in {{ $labels.namespace }}/{{ $labels.pod }} is not kept current. `mimir agent status` says why."
      - alert: MimirPodsWithoutAgent
        expr: max by (namespace, exported_namespace) (mimir_webhook_pods_without_agent) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Pods opted in and have no agent. The webhook's log names them; recreate them.
      - alert: MimirWebhookCertificateEnding
        expr: mimir_webhook_certificate_expiry_timestamp_seconds - time() < 86400
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: The webhook's certificate ends within a day. Pods that opt in will then be refused.
