import { type Log, logWarning } from "../base/log.ts";
import { pause } from "../base/retry.ts";
import { invalid, type Parser } from "../base/values.ts";
import { quoted } from "../base/words.ts";
import { type KubeClient, pathOf, type Resource } from "../kube/client.ts";
import { Watcher } from "../kube/watch.ts";
import { type Kubelet, OLDEST_KUBERNETES_MINOR, type Policy } from "./policy.ts";

type Node = Resource & { status?: { nodeInfo?: { kubeletVersion?: string; operatingSystem?: string } } };
type Versions = Pick<Policy, "kubernetesMinor" | "oldestKubelet">;

interface Cluster {
  api: KubeClient;
  log: Log;
  /** How often the API server is asked for its version, which changes when it is upgraded. */
  interval?: number;
}

const SERVER_INTERVAL = 60_000;

// A webhook that fails closed must not stay down for want of a list. A pod that then gets a field too new for its
// kubelet is held back by its own check.
const FIRST_LIST_WAIT = 5000;

// A Node takes tens of kilobytes, and admission requests wait while a page of them is parsed.
const PAGE_SIZE = "100";

const minorIn = (version = ""): number => Number(/^v?1\.(\d{1,3})(?:[.+-]|$)/.exec(version.trim())?.[1]);

/** Gives the minor version of `1.37`, `v1.37.2` or `v1.31.4-eks-2d5f260`. */
export const parseKubernetesVersion: Parser<number> = (text, place) => {
  if (minorIn(text) >= OLDEST_KUBERNETES_MINOR) return minorIn(text);
  const reason = `${quoted(text)} is not Kubernetes 1.${OLDEST_KUBERNETES_MINOR} or later.`;
  throw invalid(place, reason, "Mimir needs native sidecars; give a version such as 1.37.");
};

/** The minor version whose features the API server has. It may emulate an older one than its binary's. */
export async function serverMinorOf(api: KubeClient, label = "the cluster's version"): Promise<number> {
  type Reply = { gitVersion: string; emulationMinor?: string };
  const { gitVersion, emulationMinor } = await api.send<Reply>("get", "/version/", undefined, { label });
  return parseKubernetesVersion(emulationMinor ? `1.${emulationMinor}` : gitVersion, label);
}

/** Keeps `versions` current until `stop`. Resolves once the nodes are known, or have been waited for long enough. */
export async function followVersions(versions: Versions, cluster: Cluster, stop: AbortSignal): Promise<void> {
  const { api, log } = cluster;
  const kubelets = new Kubelets(versions, log);
  const onChange = (node: Node): void => kubelets.set(node.metadata.uid, kubeletOf(node));
  const onGone = (uid: string): void => kubelets.set(uid, undefined);
  const nodes = new Watcher(
    api,
    { path: pathOf("api/v1", "nodes"), query: { limit: PAGE_SIZE }, onChange, onGone },
    log,
  );
  void followServer(versions, cluster, stop);
  const listed = await Promise.race([nodes.start(stop).then(() => true), pause(FIRST_LIST_WAIT, stop)]);
  if (!listed) log.warn({}, "Until the nodes can be listed, features go by the API server's version alone.");
}

async function followServer(versions: Versions, cluster: Cluster, stop: AbortSignal): Promise<void> {
  const { api, log, interval = SERVER_INTERVAL } = cluster;
  for (await pause(interval, stop); !stop.aborted; await pause(interval, stop)) {
    try {
      versions.kubernetesMinor = await serverMinorOf(api);
    } catch (error) {
      logWarning(log, error, "Kubernetes");
    }
  }
}

/** Undefined for a node that has not reported yet, and for a Windows node, where no injected pod runs. */
function kubeletOf({ metadata, status }: Node): Kubelet | undefined {
  const { kubeletVersion, operatingSystem } = status?.nodeInfo ?? {};
  const minor = minorIn(kubeletVersion);
  return Number.isNaN(minor) || operatingSystem === "windows" ? undefined : { node: metadata.name, minor };
}

function oldestOf(kubelets: Iterable<Kubelet | undefined>): Kubelet | undefined {
  let oldest: Kubelet | undefined;
  for (const each of kubelets) if (each && (!oldest || each.minor < oldest.minor)) oldest = each;
  return oldest;
}

/** Keeps a name and a number for each node, and searches them only when the oldest has changed or gone. */
class Kubelets {
  readonly #byUid = new Map<string, Kubelet>();
  readonly #versions: Versions;
  readonly #log: Log;

  constructor(versions: Versions, log: Log) {
    this.#versions = versions;
    this.#log = log;
  }

  set(uid: string, kubelet: Kubelet | undefined): void {
    const [had, before] = [this.#byUid.get(uid), this.#versions.oldestKubelet];
    if (had?.minor === kubelet?.minor) return;
    if (kubelet) this.#byUid.set(uid, kubelet);
    else this.#byUid.delete(uid);
    const oldest = oldestOf(had && had === before ? this.#byUid.values() : [before, kubelet]);
    this.#versions.oldestKubelet = oldest;
    if (oldest?.minor === before?.minor) return;
    this.#log.info({ node: oldest?.node, version: oldest && `1.${oldest.minor}` }, "the oldest kubelet has changed");
  }
}
