{{- if .Values.admission.warnings }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  {{- include "mimir.admission.metadata" . | nindent 2 }}
webhooks:
  - name: warn.mimir.norncorp.com
    {{- include "mimir.admission.client" (list . "/validate") | nindent 4 }}
    # It only warns, so nothing is refused while it is down, and no namespace needs to be exempt.
    failurePolicy: Ignore
    timeoutSeconds: 3
    rules:
      - {apiGroups: [apps], apiVersions: [v1], resources: [deployments, statefulsets, daemonsets, replicasets], operations: [CREATE, UPDATE]}
      - {apiGroups: [batch], apiVersions: [v1], resources: [jobs, cronjobs], operations: [CREATE, UPDATE]}
      - {apiGroups: [""], apiVersions: [v1], resources: [pods], operations: [CREATE]}
    {{- with .Values.admission.namespaceSelector }}
    namespaceSelector:
      {{- toYaml . | nindent 6 }}
    {{- end }}
    matchConditions:
      # Nobody reads the warnings that a built-in controller is given.
      - name: not-from-a-controller
        expression: >-
          !request.userInfo.username.startsWith('system:serviceaccount:kube-system:') &&
          request.userInfo.username != 'system:kube-controller-manager'
      - name: mentions-mimir
        expression: >-
          {{ include "mimir.admission.mentioned" "object.metadata" }} ||
          {{ include "mimir.admission.mentioned" "object.spec.?template.?metadata" }} ||
          {{ include "mimir.admission.mentioned" "object.spec.?jobTemplate.?metadata" }} ||
          {{ include "mimir.admission.mentioned" "object.spec.?jobTemplate.?spec.?template.?metadata" }}
      - name: not-an-injected-pod
        expression: >-
          !object.spec.?initContainers.orValue([]).exists(container, container.name in ['mimir-init', 'mimir-agent'])
{{- end }}
