import { type Log, logError } from "../base/log.ts";
import { foreignRecord } from "../controller/stored-record.ts";
import { type KubeClient, pathOf } from "../kube/client.ts";
import type { Pod } from "../kube/pods.ts";
import type { VolumeRecords } from "./records.ts";
import type { VolumeRecord } from "./stored-record.ts";

interface Settings {
  api: KubeClient;
  records: VolumeRecords;
  nodeName: string;
  log: Log;
}

/**
 * Removes the records that came with a cloned or restored disk. Their pods may be running elsewhere, so the store hears
 * nothing of them: they are not used, renewed or revoked. It asks the API server only if a record is in doubt.
 */
export async function dropForeignRecords(
  saved: Map<string, VolumeRecord>,
  { api, records, nodeName, log }: Settings,
): Promise<void> {
  const doubtful = [...saved].filter(([id, record]) => !records.isWrittenHere(id, record));
  if (doubtful.length === 0) return;
  // No other cluster or node has a pod with the same uid.
  const pods = new Set<string>();
  const query = { fieldSelector: `spec.nodeName=${nodeName}` };
  await api.list<Pod>(pathOf("api/v1", "pods"), query, ({ metadata }) => pods.add(metadata.uid));
  // Records with one home were written by one provider, so a pod that is here speaks for them all.
  const ownHomes = new Set(doubtful.filter(([, { order }]) => pods.has(order.pod.uid)).map(([, { home }]) => home));
  for (const [id, record] of doubtful) {
    if (pods.has(record.order.pod.uid) || (record.home !== undefined && ownHomes.has(record.home))) {
      records.save(id, record);
    } else {
      logError(log, foreignRecord(`pod ${record.order.pod.namespace}/${record.order.pod.name}`), "warn");
      records.remove(id);
      saved.delete(id);
    }
  }
}
