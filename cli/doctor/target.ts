import { MimirError } from "../../base/errors.ts";
import { listOf, quoted } from "../../base/words.ts";
import { pathOf, type Resource } from "../../kube/client.ts";
import { API_VERSION } from "../../operator/resource.ts";
import { UsageError } from "../flags/options.ts";
import type { Cluster } from "./cluster.ts";
import { CLASS_API } from "./provider-classes.ts";
import { plural, WORKLOAD_APIS } from "./workloads.ts";

const APIS = { Pod: "api/v1", ...WORKLOAD_APIS, MimirSecret: `apis/${API_VERSION}`, SecretProviderClass: CLASS_API };

export type Kind = keyof typeof APIS;

const KINDS = Object.keys(APIS) as Kind[];

const SHORT_NAMES: Partial<Record<Kind, string>> = {
  Pod: "po",
  Deployment: "deploy",
  StatefulSet: "sts",
  DaemonSet: "ds",
  ReplicaSet: "rs",
  CronJob: "cj",
  SecretProviderClass: "spc",
};

interface Reference {
  kind: Kind;
  name: string;
  /** Absent for the context's namespace. */
  namespace?: string;
}

export interface Target {
  /** Absent for all namespaces, if there are no `candidates`. */
  namespace?: string;
  /** What the arguments may mean, likeliest first: `jobs/web` is a Job, or else a pod in the namespace `jobs`. */
  candidates: Reference[];
}

/** As kubectl reads it: `deploy`, `Deployment`, `deployments.apps` or `deployments.v1.apps`. */
function kindOf(text: string): Kind | undefined {
  const [word, ...qualifiers] = text.toLowerCase().split(".");
  return KINDS.find((kind) => {
    const [version, group = ""] = APIS[kind].split("/").slice(1).reverse();
    const qualifier = qualifiers.join(".");
    // kubectl also takes the start of a group, as in `mimirsecrets.mimir`.
    const fits = group.startsWith(qualifier) || [`${version}.${group}`, version].includes(qualifier);
    return fits && [kind.toLowerCase(), plural(kind), SHORT_NAMES[kind]].includes(word);
  });
}

const isName = (text = ""): boolean => /^[a-z\d][a-z\d.-]{0,252}$/.test(text);

/** Accepts NAME, NAMESPACE/NAME, KIND/NAME and KIND NAME. */
export function targetOf(first: string | undefined, second: string | undefined, namespace?: string): Target {
  if (first === undefined) return { namespace, candidates: [] };
  const words = [...first.split("/"), ...(second === undefined ? [] : [second])];
  const [name = "", prefix] = words.toReversed();
  const candidates: Reference[] = [];
  const kind = prefix === undefined ? "Pod" : kindOf(prefix);
  if (kind) candidates.push({ kind, name, namespace });
  const mayBeNamespace = second === undefined && /^[a-z\d][a-z\d-]*$/.test(prefix ?? "");
  if (mayBeNamespace && (namespace ?? prefix) === prefix) candidates.push({ kind: "Pod", name, namespace: prefix });
  if (words.length <= 2 && isName(name) && candidates.length > 0) return { namespace, candidates };
  throw unknownTarget([first, second ?? []].flat().join(" "), namespace);
}

const unknownTarget = (text: string, namespace?: string): UsageError =>
  new UsageError({
    code: "MIMIR_USAGE",
    place: "OBJECT",
    reason: `${quoted(text)} names nothing that doctor can examine${namespace ? ` in ${namespace}` : ""}.`,
    remedy: `Give a pod as NAME or NAMESPACE/NAME, or give KIND/NAME. ${THE_KINDS}`,
  });

const THE_KINDS = `The kinds are ${listOf(KINDS.map((kind) => kind.toLowerCase()))}.`;

/** The first of the candidates that exists. If none can be had, the error is about the likeliest. */
export async function findTarget(cluster: Cluster, candidates: Reference[]): Promise<[Kind, Resource]> {
  const errors: unknown[] = [];
  for (const { kind, name, namespace = cluster.namespace } of candidates) {
    const path = pathOf(APIS[kind], plural(kind), namespace, name);
    try {
      const found = await cluster.find<Resource>(path, `get ${plural(kind)} in ${namespace}`);
      if (found) return [kind, found];
      errors.push(notFound(kind, namespace, name));
    } catch (error) {
      errors.push(error);
    }
  }
  throw errors[0];
}

function notFound(kind: Kind, namespace: string, name: string): MimirError {
  const place = `${namespace}/${name}`;
  const remedy = "Name its namespace with -n.";
  if (kind !== "Pod")
    return new MimirError({ code: "MIMIR_NO_OBJECT", place, reason: `There is no such ${kind}.`, remedy });
  const others = `Name anything but a pod as KIND/NAME, such as deploy/${name}. ${THE_KINDS}`;
  return new MimirError({
    code: "MIMIR_NO_POD",
    place,
    reason: "There is no such pod.",
    remedy: `${remedy} ${others}`,
  });
}
