import { parseAuthPath, parseStoreAddress, parseStoreNamespace } from "../base/store-values.ts";
import { invalid, type Parser, parseAudience, parseObjectName, parseRefresh, parseRole } from "../base/values.ts";
import { nearest } from "../base/words.ts";
import { DEFAULT_REFRESH } from "../controller/key-renderers.ts";
import type { Identity, Stores } from "../controller/stores.ts";
import { intervalOf } from "../engine/render/renderer.ts";
import type { Metadata } from "../kube/client.ts";

export type PodName = Pick<Metadata, "namespace" | "name" | "uid">;

/** What a mount asks for. It holds no token, so it may be saved. */
export interface MountSpec {
  pod: PodName;
  identity: Identity;
  objects: string;
  /** Milliseconds; absent for never. */
  interval?: number;
}

/** The pod's own tokens, by audience. */
export type PodTokens = Map<string, { token: string; expirationTimestamp: string }>;

type Attributes = Map<string, string>;

const KUBELET_PREFIX = "csi.storage.k8s.io/";
const MOST_PARAMETERS = 200;

// Ours first, then those of OpenBao's provider and of Vault's.
const prefixed = (...names: string[]): string[] =>
  ["mimir", "bao", "openbao", "vault"].flatMap((prefix) => names.map((name) => prefix + name));

const NAMES = {
  address: prefixed("Address"),
  storeNamespace: prefixed("Namespace"),
  authPath: prefixed("AuthMountPath", "KubernetesMountPath"),
  role: ["roleName", ...prefixed("RoleName")],
  audience: ["audience"],
  refresh: ["refreshInterval"],
};
export const KNOWN = ["objects", "secretProviderClass", ...Object.values(NAMES).flat()];
// Other providers' TLS parameters. The administrator decides whom to trust, and a manifest may name no file of ours.
const IGNORED = prefixed(
  ...["CACertPath", "CADirectory", "TLSClientCertPath", "TLSClientKeyPath", "TLSServerName", "SkipTLSVerify"],
);

/** `text` is the request's `attributes`: the SecretProviderClass's parameters, and facts about the pod. */
export function readAttributes(text: string, stores: Stores): { spec: MountSpec; ignored: string[] } {
  const attributes = attributesIn(text);
  refuseMisspelt(attributes);
  const nameOf = (names: string[]): string | undefined => names.find((name) => attributes.has(name));
  const read = <Value>(names: string[], parser: Parser<Value>): Value | undefined => {
    const name = nameOf(names);
    return name === undefined ? undefined : parser(attributes.get(name) as string, name);
  };
  const [namespace = "", name = "", uid = "", account = ""] = [
    "pod.namespace",
    "pod.name",
    "pod.uid",
    "serviceAccount.name",
  ].map((field) => read([KUBELET_PREFIX + field], parseObjectName) ?? missing(KUBELET_PREFIX + field));
  const choices = {
    address: read(NAMES.address, parseStoreAddress),
    storeNamespace: read(NAMES.storeNamespace, parseStoreNamespace),
    authPath: read(NAMES.authPath, parseAuthPath),
    role: read(NAMES.role, parseRole),
    audience: read(NAMES.audience, parseAudience),
  };
  const interval = intervalOf(read(NAMES.refresh, parseRefresh) ?? DEFAULT_REFRESH);
  return {
    spec: {
      pod: { namespace, name, uid },
      identity: stores.identityOf({ namespace, name: account }, choices, nameOf(NAMES.address) ?? "mimirAddress"),
      objects: attributes.get("objects") ?? "",
      interval: interval < Infinity ? interval : undefined,
    },
    ignored: IGNORED.filter((each) => attributes.has(each)),
  };
}

/** What the kubelet and the pod put in `attributes`, which can be read whatever is wrong with the class. */
export function readCaller(text: string): { podUid?: string; className?: string; tokens: PodTokens } {
  const attributes = attributesIn(text);
  return {
    podUid: attributes.get(`${KUBELET_PREFIX}pod.uid`),
    className: attributes.get("secretProviderClass"),
    tokens: new Map(entriesOf(attributes.get(`${KUBELET_PREFIX}serviceAccount.tokens`) ?? "{}")),
  };
}

function attributesIn(text: string): Attributes {
  return new Map(entriesOf(text).filter(([, value]) => typeof value === "string" && value));
}

function entriesOf<Value = string>(json: string): [string, Value][] {
  try {
    return Object.entries(JSON.parse(json));
  } catch {
    // The parser's message would quote the pod's token.
    throw invalid("attributes", "The driver sent text that is not a JSON object.", "Check the driver's version.");
  }
}

function missing(place: string): never {
  throw invalid(place, "The driver did not say which pod mounts.", "Set podInfoOnMount: true on the CSIDriver.");
}

/** Unknown names are ignored, as other providers do. But a misspelt one would silently mean the default role or store. */
function refuseMisspelt(attributes: Attributes): void {
  if (attributes.size > MOST_PARAMETERS) {
    throw invalid(
      "parameters",
      `There are over ${MOST_PARAMETERS}.`,
      "Remove those that nothing reads.",
      "MIMIR_LIMIT",
    );
  }
  for (const name of attributes.keys()) {
    const guess = KNOWN.includes(name) ? undefined : nearest(name, KNOWN, 2);
    if (guess) throw invalid(name, "There is no such parameter.", `Did you mean ${guess}?`);
  }
}

/** An unexpired token from the driver. With no audience set, any that other providers commonly ask for will do. */
export function suppliedToken(tokens: PodTokens, audience: string | undefined, now: number): string | undefined {
  return (audience ? [audience] : ["", "mimir", "vault", "openbao"])
    .map((each) => tokens.get(each))
    .find((supplied) => typeof supplied?.token === "string" && Date.parse(supplied.expirationTimestamp) > now)?.token;
}
