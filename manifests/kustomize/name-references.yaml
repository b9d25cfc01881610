# The fields in which Mimir's annotations and resources name other objects. Each kind of workload is listed, since
# a path without a kind makes Kustomize fail on any resource whose spec.template is text.
nameReference:
  - kind: ConfigMap
    version: v1
    fieldSpecs:
      - { kind: Pod, path: metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: PodTemplate, path: template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: Deployment, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: Job, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: Rollout, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/mimir.norncorp.com\/templates }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/mimir.norncorp.com\/templates }

      - { kind: Pod, path: metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: PodTemplate, path: template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: Deployment, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: Job, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: Rollout, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/vault.hashicorp.com\/agent-configmap }

      - { kind: Pod, path: metadata/annotations/openbao.org\/agent-configmap }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.org\/agent-configmap }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.org\/agent-configmap }

      - { kind: Pod, path: metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.openbao.org\/agent-configmap }

      - { kind: Pod, path: metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.openbao.com\/agent-configmap }

      - { kind: Pod, path: metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: PodTemplate, path: template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: Deployment, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: Job, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: Rollout, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/bao.openbao.org\/agent-configmap }

  - kind: Secret
    version: v1
    fieldSpecs:
      - { kind: Pod, path: metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: Job, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/vault.hashicorp.com\/tls-secret }

      - { kind: Pod, path: metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: Job, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/vault.hashicorp.com\/agent-extra-secret }

      - { kind: Pod, path: metadata/annotations/openbao.org\/tls-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.org\/tls-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.org\/tls-secret }

      - { kind: Pod, path: metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.org\/agent-extra-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.org\/agent-extra-secret }

      - { kind: Pod, path: metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.openbao.org\/tls-secret }

      - { kind: Pod, path: metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.openbao.org\/agent-extra-secret }

      - { kind: Pod, path: metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.openbao.com\/tls-secret }

      - { kind: Pod, path: metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: Job, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/openbao.openbao.com\/agent-extra-secret }

      - { kind: Pod, path: metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: Job, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/bao.openbao.org\/tls-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/bao.openbao.org\/tls-secret }

      - { kind: Pod, path: metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: PodTemplate, path: template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: Deployment, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: StatefulSet, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: DaemonSet, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: ReplicaSet, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: ReplicationController, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: Job, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: Rollout, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: DeploymentConfig, path: spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/metadata/annotations/bao.openbao.org\/agent-extra-secret }

  - kind: SecretProviderClass
    group: secrets-store.csi.x-k8s.io
    fieldSpecs:
      - { kind: Pod, path: spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: PodTemplate, path: template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: Deployment, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: StatefulSet, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: DaemonSet, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: ReplicaSet, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: ReplicationController, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: Job, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: Rollout, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: DeploymentConfig, path: spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }
      - { kind: CronJob, path: spec/jobTemplate/spec/template/spec/volumes/csi/volumeAttributes/secretProviderClass }

  - kind: ServiceAccount
    version: v1
    fieldSpecs:
      - { kind: MimirSecret, path: spec/serviceAccountName }

  - kind: Deployment
    group: apps
    fieldSpecs:
      - { kind: MimirSecret, path: spec/restart/name }

  - kind: StatefulSet
    group: apps
    fieldSpecs:
      - { kind: MimirSecret, path: spec/restart/name }

  - kind: DaemonSet
    group: apps
    fieldSpecs:
      - { kind: MimirSecret, path: spec/restart/name }
