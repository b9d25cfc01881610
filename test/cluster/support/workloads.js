const LABELS = { app: "web" };
const selector = { matchLabels: LABELS };
const once = ({ metadata, spec }) => ({ metadata, spec: { restartPolicy: "Never", ...spec } });

const KINDS = {
  Deployment: (template) => ["apps/v1", { selector, template }],
  StatefulSet: (template) => ["apps/v1", { selector, template }],
  DaemonSet: (template) => ["apps/v1", { selector, template }],
  Job: (template) => ["batch/v1", { backoffLimit: 0, template: once(template) }],
  CronJob: (template) => [
    "batch/v1",
    { schedule: "* * * * *", concurrencyPolicy: "Forbid", jobTemplate: { spec: { template: once(template) } } },
  ],
};

export const WORKLOAD_KINDS = Object.keys(KINDS);

/** A workload named `web` round a pod template. Its pods have the label `app=web`. */
export function workload(kind, template, metadata) {
  const [apiVersion, spec] = KINDS[kind]({ ...template, metadata: { ...template.metadata, labels: LABELS } });
  return { apiVersion, kind, metadata: { name: "web", ...metadata }, spec };
}
