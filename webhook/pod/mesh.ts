import type { Fault } from "../../base/errors.ts";
import { PREFIX } from "../annotations/schema.ts";
import type { Pod, PodSpec } from "./pod.ts";

interface Mesh {
  name: string;
  proxy: string;
  init: string;
  /** An init container that is there only when the mesh's CNI plugin redirects traffic before any container runs. */
  cniMarker: string;
  excludedPorts: string;
}

const MESHES: Mesh[] = [
  {
    name: "Istio",
    proxy: "istio-proxy",
    init: "istio-init",
    cniMarker: "istio-validation",
    excludedPorts: "traffic.sidecar.istio.io/excludeOutboundPorts",
  },
  {
    name: "Linkerd",
    proxy: "linkerd-proxy",
    init: "linkerd-init",
    cniMarker: "linkerd-network-validator",
    excludedPorts: "config.linkerd.io/skip-outbound-ports",
  },
];

export function meshOf({ containers, initContainers }: PodSpec): Mesh | undefined {
  const names = [...(initContainers ?? []), ...containers].map(({ name }) => name);
  return MESHES.find(({ proxy }) => names.includes(proxy));
}

export function isMeshContainer(name: string): boolean {
  return MESHES.some(({ proxy, init, cniMarker }) => [proxy, init, cniMarker].includes(name));
}

function portOf(address: string): string {
  const { port, protocol } = new URL(address);
  return port || (protocol === "https:" ? "443" : "80");
}

function excludedBy(pod: Pod, mesh: Mesh): string[] {
  const ports = String(pod.metadata?.annotations?.[mesh.excludedPorts] ?? "").split(",");
  return ports.map((port) => port.trim()).filter(Boolean);
}

/** Annotations that keep the store's port out of the mesh. All meshes get one, as their webhooks may run after ours. */
export function bypassAnnotations(pod: Pod, address: string): Record<string, string> {
  const port = portOf(address);
  return Object.fromEntries(
    MESHES.map((mesh) => [mesh.excludedPorts, [...new Set([...excludedBy(pod, mesh), port])].join(",")]),
  );
}

/** Warns if a CNI plugin sends traffic to a proxy that starts only after the init containers, which cuts them off. */
export function blockedByMesh(pod: Pod, address: string): Fault | undefined {
  const mesh = meshOf(pod.spec);
  const early = (pod.spec.initContainers ?? []).map(({ name }) => name);
  if (!mesh || !early.includes(mesh.cniMarker) || early.includes(mesh.proxy)) return undefined;
  if (excludedBy(pod, mesh).includes(portOf(address))) return undefined;
  return {
    code: "MIMIR_MESH_BLOCKS_STORE",
    place: `container ${mesh.cniMarker}`,
    reason: `${mesh.name} redirects traffic before its proxy runs, so the store cannot be reached.`,
    remedy: `Set ${PREFIX}mesh-bypass: "true".`,
  };
}
