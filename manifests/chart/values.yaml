# One image serves as the webhook and as the injected agent. Build it, and put it where your nodes can pull it.
image:
  repository: localhost/mimir
  tag: dev
  # Such as sha256:...; it takes precedence over the tag.
  digest: ""
  pullPolicy: IfNotPresent
  # Names of pull Secrets in Mimir's namespace.
  pullSecrets: []

# Defaults for every pod.
store:
  # Required, such as https://openbao.openbao.svc:8200. The Kubernetes namespace in a NAME.NAMESPACE.svc address is exempt.
  address: ""
  # PEM. Without it the agent trusts the public authorities.
  caCert: ""
  # Other addresses that a pod's store-address annotation may name.
  allowedAddresses: []
  # A namespace of the store, not of Kubernetes.
  namespace: ""
  # Where the store's Kubernetes auth method is mounted.
  authPath: kubernetes
  # The audience of the token that the agent logs in with. Empty for the API server's own.
  tokenAudience: ""
  # Audiences that differ, by store address.
  tokenAudiences: {}

# The injected containers.
agent:
  # REPOSITORY:TAG. Empty for the image above.
  image: ""
  # Names of pull Secrets, which must exist in each pod's namespace.
  imagePullSecrets: []
  # A Guaranteed pod, or one with spec.resources, gets what fits it. An empty or null quantity is left unset.
  resources:
    requests: { cpu: 10m, memory: 32Mi }
    limits: { cpu: 500m, memory: 128Mi }
  # Leaves these resources out in a pod that has none, so that it stays BestEffort and does not become Burstable.
  keepBestEffort: false
  # Such as HTTPS_PROXY and NO_PROXY. They are written into each pod's spec, so put no password here.
  env: {}
  # Reports failing secrets as Warning Events on the pod, by a probe that restarts nothing. A pod's `events` overrides it.
  events: true
  # Asks for RuntimeDefault where the pod names no profile. OpenShift's anyuid allows none.
  seccompProfile: true
  # Turn off where the EnvFiles feature gate is off.
  fileKeyRef: true

admission:
  # No pod in these is injected. Mimir's own, the store's and the kube-* system namespaces are always added.
  exemptNamespaces: []
  # Also exempts the namespaces that AKS manages, by the labels that its admissions enforcer uses.
  exemptAksNamespaces: false
  # Limits Mimir to namespaces with these labels: matchLabels, matchExpressions or both.
  namespaceSelector: {}
  timeoutSeconds: 10
  # Warn at `kubectl apply` about workloads whose pods would be refused.
  warnings: true

# Also inject pods that have the annotations of vault-k8s or of OpenBao's injector. See docs/vault-k8s.md.
vaultAnnotations: false

# About those pods.
vault:
  # The namespaces that have switched: matchLabels, matchExpressions or both. Empty for all.
  namespaceSelector: {}
  # Values for annotations that a pod lacks, such as agent-inject-default-template: json.
  defaults: {}
  # Whether tls-skip-verify is obeyed, or refused.
  allowTlsSkipVerify: false
  # Whether a login may ask the cloud's metadata server. GKE's workload identity needs it; elsewhere it gives the node's.
  allowMetadataServer: false
  # The proxies that proxy-address may name.
  allowedProxies: []
  # By what pods name in agent-image, an image built on Mimir's that they get, for commands that need more tools.
  agentImages: {}

# The certificate that the webhook shows to the API server.
certificate:
  # managed, cert-manager or secret.
  source: managed
  managed:
    caLifetime: 365d
    # A rotation takes twice this long.
    caOverlap: 10m
  certManager:
    # name, kind and group of your issuer. Empty for a private authority that the chart defines.
    issuerRef: {}
  secret:
    # A kubernetes.io/tls Secret in Mimir's namespace.
    name: ""
    # PEM. Leave it empty when something else writes the caBundle.
    caBundle: ""

webhook:
  # null leaves the number to an autoscaler.
  replicas: 2
  logLevel: info
  port: 8443
  # For clusters whose API server cannot reach pod addresses.
  hostNetwork: false
  # How long a stopping replica goes on answering, while the API server learns that it is leaving.
  shutdownDelaySeconds: 5
  # No CPU limit: throttling would delay every pod that opts in.
  resources:
    requests: { cpu: 50m, memory: 128Mi }
    limits: { memory: 512Mi }
  disruptionBudget: true
  # Whether its pods ask for RuntimeDefault.
  seccompProfile: true
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # Spreads the replicas over zones too. Every node then needs a zone label, or they are not spread at all.
  spreadOverZones: false
  # Empty spreads the replicas over nodes where it can.
  topologySpreadConstraints: []
  podLabels: {}
  podAnnotations: {}
  # Added to both webhook configurations, for a tool that injects the caBundle.
  configurationAnnotations: {}

# Keeps the Secrets that MimirSecrets describe.
operator:
  enabled: false
  # One works, and the others stand by.
  replicas: 2
  # Serves these alone, with a Role in each and no right elsewhere. Empty for all.
  namespaces: []
  # The least time between two restarts of workloads, in the whole cluster.
  restartSpacing: 1s
  logLevel: info
  resources:
    requests: { cpu: 10m, memory: 128Mi }
    limits: { memory: 1Gi }
  seccompProfile: true
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  podLabels: {}
  podAnnotations: {}

# The provider for the Secrets Store CSI driver, which is installed separately.
csi:
  enabled: false
  # Lets it request a token for any service account. Turn off once the CSIDriver has tokenRequests.
  tokenRequests: true
  # Where the driver looks for providers, on the node.
  providersDir: /var/run/secrets-store-csi-providers
  # Holds tokens and secrets, so keep it on the node's memory.
  stateDir: /var/run/mimir-csi
  logLevel: info
  resources:
    requests: { cpu: 10m, memory: 96Mi }
    limits: { memory: 1Gi }
  seccompProfile: true
  # SELinux keeps an ordinary container out of the node's folders. Either of these two lets the provider in.
  privileged: false
  # Such as {type: spc_t}.
  seLinuxOptions: {}
  # On OpenShift, the name of the SCC that the provider's account may use.
  securityContextConstraints: ""
  priorityClassName: ""
  nodeSelector: {}
  tolerations: [{ operator: Exists }]
  affinity: {}
  podLabels: {}
  podAnnotations: {}

# Reports pods that opted in and have no agent. It needs the right to list pods in every namespace.
podAudit:
  enabled: true
  interval: 10m

metrics:
  # Plain HTTP.
  port: 9090
  # Needs the Prometheus Operator.
  serviceMonitor:
    enabled: false
    labels: {}
    interval: 30s
  # A PodMonitor for every agent whose pod has the metrics-port annotation.
  agents:
    podMonitor: false
    labels: {}
    interval: 30s
  # A PrometheusRule with the alerts of alerts.yaml.
  alerts:
    enabled: false
    labels: {}

# Each list of peers is in NetworkPolicy's own form. An empty one allows any address.
networkPolicy:
  enabled: false
  webhookFrom: []
  metricsFrom: []
  apiServerTo: []
  apiServerPorts: [443, 6443]
