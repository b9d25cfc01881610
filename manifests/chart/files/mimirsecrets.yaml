apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: mimirsecrets.mimir.norncorp.com
  annotations:
    # Removing it would delete every MimirSecret, and every Secret made from one.
    helm.sh/resource-policy: keep
spec:
  group: mimir.norncorp.com
  scope: Namespaced
  names: { kind: MimirSecret, plural: mimirsecrets, singular: mimirsecret }
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources: { status: {} }
      additionalPrinterColumns:
        - { name: Secret, type: string, jsonPath: .status.secretName }
        - {
            name: Ready,
            type: string,
            jsonPath: '.status.conditions[?(@.type=="Ready")].status',
          }
        - {
            name: Reason,
            type: string,
            jsonPath: '.status.conditions[?(@.type=="Ready")].reason',
          }
        - { name: Changed, type: date, jsonPath: .status.lastChangeTime }
        - { name: Age, type: date, jsonPath: .metadata.creationTimestamp }
        - {
            name: Message,
            type: string,
            priority: 1,
            jsonPath: '.status.conditions[?(@.type=="Ready")].message',
          }
      schema:
        openAPIV3Schema:
          description: Keeps a Secret in step with a Vault-compatible store.
          type: object
          required: [spec]
          properties:
            apiVersion: { type: string }
            kind: { type: string }
            metadata: { type: object }
            spec:
              type: object
              x-kubernetes-validations:
                - rule: has(self.mimirPath) || (has(self.target) && has(self.target.templates) && !has(self.target.data))
                  message: give mimirPath, or use target.templates alone
              properties:
                mimirPath:
                  description: The secret's path in the store, such as secret/team/app or pki/issue/webapp.
                  type: string
                  minLength: 1
                  maxLength: 2048
                method:
                  description: POST for an engine that issues on a write. A PKI mount's issue/ path needs none.
                  type: string
                  enum: [GET, POST]
                parameters:
                  description: The request's arguments, such as common_name or version.
                  type: object
                  additionalProperties: { type: string }
                refreshInterval:
                  description: >-
                    How often the secret is read, a lease checked, or a certificate replaced; or never. Without it,
                    reads and checks come every 60s, and a certificate is replaced only as its end nears.
                  type: string
                  maxLength: 32
                  pattern: ^(never|([0-9]+(\.[0-9]+)?(ms|s|m|h|d))+)$
                serviceAccountName:
                  description: The account of this namespace that logs in to the store.
                  type: string
                  default: default
                  maxLength: 253
                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                role:
                  description: The store's Kubernetes auth role. By default, the service account's name.
                  type: string
                  pattern: ^[A-Za-z0-9_.@-]{1,256}$
                store:
                  description: In place of the administrator's defaults.
                  type: object
                  properties:
                    address:
                      {
                        type: string,
                        description: A store that the administrator allows.,
                      }
                    namespace:
                      {
                        type: string,
                        description: "A namespace of the store, not of Kubernetes.",
                      }
                    authPath:
                      {
                        type: string,
                        description: Where Kubernetes auth is mounted.,
                      }
                target:
                  description: The Secret to keep. With neither data nor templates, it gets every key.
                  type: object
                  properties:
                    name:
                      description: By default, this resource's name.
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                    type:
                      description: Such as kubernetes.io/tls. By default, Opaque.
                      type: string
                      minLength: 1
                      maxLength: 253
                    data:
                      description: For each key of the Secret, the key at mimirPath that fills it.
                      type: object
                      additionalProperties: { type: string }
                    templates:
                      description: For each key of the Secret, the template that fills it.
                      type: object
                      additionalProperties: { type: string }
                    engine:
                      description: The templates' language. By default, go.
                      type: string
                      enum: [go, handlebars]
                restart:
                  description: Workloads of this namespace to roll when the Secret's data changes.
                  type: array
                  maxItems: 100
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [kind, name]
                  items:
                    type: object
                    required: [kind, name]
                    properties:
                      kind:
                        {
                          type: string,
                          enum: [Deployment, StatefulSet, DaemonSet],
                        }
                      name:
                        {
                          type: string,
                          maxLength: 253,
                          pattern: "^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$",
                        }
            status:
              type: object
              properties:
                observedGeneration: { type: integer, format: int64 }
                secretName:
                  {
                    type: string,
                    description: The Secret that was last written.,
                  }
                lastChangeTime:
                  {
                    type: string,
                    format: date-time,
                    description: When its data last changed.,
                  }
                pendingRestarts:
                  description: Workloads that are still to be rolled for that change.
                  type: array
                  items: { type: string }
                conditions:
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [type]
                  items:
                    type: object
                    required:
                      [type, status, reason, message, lastTransitionTime]
                    properties:
                      type: { type: string }
                      status: { type: string, enum: ["True", "False", Unknown] }
                      reason: { type: string }
                      message: { type: string }
                      observedGeneration: { type: integer, format: int64 }
                      lastTransitionTime: { type: string, format: date-time }
