import { type Log, logError } from "../base/log.ts";
import { costOfRecord, cutDown, cutDownRecord, LONGEST_KEPT_DEFINITION } from "../controller/large-records.ts";
import { NamespaceQuota } from "../controller/namespace-quota.ts";
import type { KubeClient } from "../kube/client.ts";
import { onStatus } from "../kube/errors.ts";
import type { Loaded, Records } from "./records.ts";
import { type MimirSecret, mimirSecretPath } from "./resource.ts";
import type { LoginRecord, SecretRecord } from "./stored-records.ts";

interface Settings {
  api: KubeClient;
  records: Records<SecretRecord>;
  loginRecords: Records<LoginRecord>;
  memoryLimit?: number;
  log: Log;
}

export interface OwnState {
  logins: LoginRecord[];
  secrets: Loaded<SecretRecord>[];
}

/**
 * Loads the records that are this installation's, and deletes those that a restore brought from another. Their tokens
 * and leases may be in use there, so the store hears nothing of them: they are not used, renewed or revoked.
 */
export async function loadOwnState({ api, records, loginRecords, memoryLimit, log }: Settings): Promise<OwnState> {
  const [allLogins, all] = await Promise.all([
    loginRecords.load(log),
    records.load(log, withinQuota(memoryLimit, log)),
  ]);
  const doubtful = all.filter(({ origin }) => origin === "copy" || origin === "unknown");
  const served = await servingLiveResources(api, doubtful);
  // A login's id is random, and so belongs to one installation.
  const provenLogins = new Set([...served].map(({ content }) => content.loginId));
  const isOwn = (record: Loaded<SecretRecord>): boolean =>
    record.origin === "here" ||
    served.has(record) ||
    (record.origin === "unknown" && provenLogins.has(record.content.loginId));
  const secrets = all.filter(isOwn);
  const claimed = new Set(secrets.map(({ content }) => content.loginId));
  const isOwnLogin = ({ origin, content }: Loaded<LoginRecord>): boolean =>
    origin === "here" || claimed.has(content.id);
  await records.drop(
    all.filter((record) => !isOwn(record)),
    log,
  );
  await loginRecords.drop(
    allLogins.filter((login) => !isOwnLogin(login)),
    log,
  );
  return { secrets: secrets.map(resumable), logins: allLogins.filter(isOwnLogin).map(({ content }) => content) };
}

/** Cuts records down to their credentials once their namespace has no room for more. */
function withinQuota(memoryLimit: number | undefined, log: Log): (record: SecretRecord, bytes: number) => SecretRecord {
  const quota = new NamespaceQuota(memoryLimit);
  return (record, bytes) => {
    const { owner, spec, stock, settled } = record;
    if (quota.claimSaved(owner.namespace, owner.uid, costOfRecord(bytes, stock))) return record;
    logError(log, cutDownRecord(`${owner.namespace}/${owner.name}`, "size"), "warn");
    return {
      ...record,
      spec: JSON.stringify(spec ?? {}).length <= LONGEST_KEPT_DEFINITION ? spec : undefined,
      stock: cutDown(stock),
      // Rendering again gives a new revision, which must restart the workloads only if a restart was owed.
      settled: settled === stock?.revision ? undefined : settled,
    };
  };
}

/** Without its files a record counts as never rendered, or the Secret would be emptied. */
function resumable(record: Loaded<SecretRecord>): Loaded<SecretRecord> {
  const { content } = record;
  if (content.stock?.files.length !== 0) return record;
  return { ...record, content: { ...content, stock: { ...content.stock, revision: 0 } } };
}

/** A restore gives each object a new uid. So a record whose resource is here under the same uid was made in this cluster. */
async function servingLiveResources(
  api: KubeClient,
  records: Loaded<SecretRecord>[],
): Promise<Set<Loaded<SecretRecord>>> {
  const lastChanges = new Map<string, number>();
  const note = ({ metadata, status }: MimirSecret): void => {
    lastChanges.set(metadata.uid, status?.lastChangeTime ? Date.parse(status.lastChangeTime) : 0);
  };
  for (const namespace of new Set(records.map(({ content }) => content.owner.namespace))) {
    // The operator may not serve that namespace, or the restore may not have brought the CRD yet.
    await api.list(mimirSecretPath(namespace), {}, note).catch(onStatus([403, 404], undefined));
  }
  // A backup from before the Secret's last change would put an old credential back.
  const isCurrent = ({ content: { owner, stock } }: Loaded<SecretRecord>): boolean =>
    (lastChanges.get(owner.uid) ?? Infinity) <= (stock?.revision ?? 0);
  return new Set(records.filter(isCurrent));
}
