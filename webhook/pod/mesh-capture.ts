// Whether a mesh's redirection catches the agent's connections to the store, and how to keep them out of it.
import { BlockList, isIP } from "node:net";
import { MESHES, type Mesh, meshOf } from "./mesh.ts";
import { type Container, isInjected, type Pod, userOf } from "./pod.ts";
import { annotationsOf } from "./workloads.ts";

function portOf(address: string): string {
  const { port, protocol } = new URL(address);
  return port || (protocol === "https:" ? "443" : "80");
}

// Only a warning depends on the items of a list, so those of an absurdly long one are not all read.
const MOST_ITEMS = 2000;

const textOf = (list: unknown): string => (typeof list === "object" ? "" : String(list ?? ""));

function itemsIn(list: unknown): string[] {
  const items = textOf(list).split(",", MOST_ITEMS);
  return items.map((item) => item.trim()).filter(Boolean);
}

function withPort(list: unknown, address: string): string {
  const [text, port] = [textOf(list), portOf(address)];
  if (text.split(",", MOST_ITEMS).length < MOST_ITEMS) return [...new Set([...itemsIn(text), port])].join();
  return text.startsWith(`${port},`) ? text : `${port},${text}`;
}

/** Annotations that keep the store's port out of the mesh. All meshes get one, as their webhooks may run after ours. */
export function bypassAnnotations(pod: Pod, address: string): Record<string, string> {
  const keys = MESHES.map(({ excludedPorts }) => excludedPorts.annotation);
  return Object.fromEntries(keys.map((key) => [key, withPort(annotationsOf(pod)[key], address)]));
}

/** The init container that sets up the redirection, if its arguments are the mesh's usual ones. */
function redirectorOf({ spec }: Pod, mesh: Mesh): (Container & { args: string[] }) | undefined {
  const init = spec.initContainers?.find(({ name }) => name === mesh.init);
  return Array.isArray(init?.args) && init.args.includes(mesh.usualArgument) ? { ...init, args: init.args } : undefined;
}

/** A mesh's webhook that ran before ours has already turned the annotations into its init container's arguments. */
export function bypassArguments(pod: Pod, address: string): { name: string; args: string[] } | undefined {
  const mesh = meshOf(pod.spec);
  const redirector = mesh && redirectorOf(pod, mesh);
  if (!redirector) return undefined;
  const { name, args } = redirector;
  const at = args.indexOf(mesh.excludedPorts.flag) + 1;
  if (at === 0 || at === args.length) return { name, args: [...args, mesh.excludedPorts.flag, portOf(address)] };
  return { name, args: args.with(at, withPort(args[at], address)) };
}

/** The arguments come first, since they also hold what the mesh's administrator set for all pods. */
function settingOf(pod: Pod, mesh: Mesh, setting: Mesh["excludedPorts"] | undefined): unknown {
  if (!setting) return undefined;
  const args = redirectorOf(pod, mesh)?.args ?? [];
  return args.includes(setting.flag) ? args[args.indexOf(setting.flag) + 1] : annotationsOf(pod)[setting.annotation];
}

function hasPort(list: unknown, port: number): boolean {
  const ranges = itemsIn(list).map((range) => range.split("-", 2).map(Number));
  return ranges.some(([first = Number.NaN, last = first]) => first <= port && port <= last);
}

function hasAddress(list: unknown, host: string): boolean {
  const family = isIP(host) === 6 ? "ipv6" : "ipv4";
  const networks = new BlockList();
  for (const [network = "", bits] of itemsIn(list).map((range) => range.split("/", 2))) {
    const fits =
      isIP(network) === isIP(host) && Number(bits) <= (family === "ipv6" ? 128 : 32) && /^\d+$/.test(`${bits}`);
    if (fits) networks.addSubnet(network, Number(bits), family);
  }
  return networks.check(host, family);
}

/** A name could resolve to any address, so only a store that is given by address can be seen to be left out. */
function leavesOutHost(pod: Pod, mesh: Mesh, host: string): boolean {
  const [excluded, included = "*"] = [mesh.excludedRanges, mesh.includedRanges].map((each) =>
    settingOf(pod, mesh, each),
  );
  if (host === "localhost" || included === "" || itemsIn(excluded).includes("0.0.0.0/0")) return true;
  if (!isIP(host)) return false;
  return (
    hasAddress(`127.0.0.0/8,::1/128,${textOf(excluded)}`, host) || (included !== "*" && !hasAddress(included, host))
  );
}

/** Whether the agent of this injected pod reaches the store only through the mesh's proxy. */
export function capturesStore(pod: Pod, mesh: Mesh, address: string): boolean {
  const { spec } = pod;
  const proxy = spec.containers.find(({ name }) => name === mesh.proxy);
  // An Istio gateway's container has the proxy's name, and redirects nothing.
  const gateway = [proxy?.args].flat().includes("router");
  if (gateway || settingOf(pod, mesh, mesh.interception) === "NONE") return false;
  // The proxy's own traffic is let through by its user, and so is that of an agent that runs as the same one.
  const agent = spec.initContainers?.findLast(isInjected);
  if (userOf(agent?.securityContext, spec) === (proxy?.securityContext?.runAsUser ?? mesh.user)) return false;
  if (hasPort(settingOf(pod, mesh, mesh.excludedPorts), Number(portOf(address)))) return false;
  return !leavesOutHost(pod, mesh, new URL(address).hostname.replace(/^\[|\]$/g, ""));
}
