// The costliest review of each kind that is known. `npm run bench -- reviews` measures them, and a test sends them all.

import { admit } from "../../webhook/admit.ts";
import { applied, POLICY, podWith } from "./admission.js";
import { longName, manyStraySettings, manyUnknownContainers, times } from "./costly-pods.js";

const VAULT = "vault.hashicorp.com/";
const ROOM = 250 * 1024;

const filled = (piece, length = ROOM) => piece.repeat(length / Buffer.byteLength(piece));
export const keyed = (count, entry) => Object.fromEntries(times(count, entry));
export const apps = (count, fields = () => ({})) =>
  times(count, (index) => ({ name: `c${index}`, image: "app:1", command: ["app"], ...fields(index) }));
export const oneApp = (fields, spec) => ({ containers: apps(1, () => fields), ...spec });
export const mounts = (count, path, fields) =>
  times(count, (index) => ({ name: "v", mountPath: path(index), ...fields }));
export const references = (count, from = 0) =>
  times(count, (index) => ({ name: `V${index}`, value: `mimir:a/${from + index}#k` }));
const labels = (count) => keyed(count, (index) => [`k${index}`, ""]);
const singleFiles = (count) =>
  podWith({ templates: "t", ...keyed(count, (index) => [`mount-${index}`, `/f/${index}`]) });
const handlebars = (text) => podWith({ "template-t": text, "engine-t": "handlebars" });

export function vaultPod(settings, spec) {
  const all = Object.entries({ "agent-inject": "true", role: "app", ...settings });
  return {
    ...podWith({}, spec),
    metadata: { annotations: Object.fromEntries(all.map(([name, value]) => [VAULT + name, value])) },
  };
}

const withMetadata = (pod, fields) => ({ ...pod, metadata: { ...pod.metadata, ...fields } });
const withAnnotations = (pod, more) => withMetadata(pod, { annotations: { ...pod.metadata.annotations, ...more } });
const patching = (value, path = "/env/-") => JSON.stringify([{ op: "add", path, value }]);

/** The pod as a second call gets it. One that is refused stays as it is. */
const again = async (pod) => applied(pod, (await admit(pod, { ...POLICY, vaultAnnotations: true })).patch ?? []);

const everything = () =>
  podWith(
    {
      secrets: times(400, (index) => `a/b/c/${index}`).join(),
      "on-change": "restart",
      "template-t": filled("{{1}}", 100_000),
      ...keyed(200, (index) => [`template-${index}`, "x"]),
    },
    {
      containers: apps(300, (index) => ({
        env: [...references(2, 2 * index), ...times(30, (at) => ({ name: `E${at}`, value: "x" }))],
        volumeMounts: mounts(2, (at) => `/d/${at}`),
      })),
      resources: { limits: { cpu: "1", memory: "1Gi" } },
    },
  );

/** No two containers have the same amount, and no size of the agent fits. */
export const manyQuantities = (count) =>
  podWith(
    { secrets: "a/b", "cpu-request": "400m" },
    {
      containers: apps(count, (index) => ({
        resources: {
          requests: { cpu: `${1000 + index}m`, memory: `${9000 + index}Ki` },
          limits: { cpu: `${5000 + index}m`, memory: `${19_000 + index}Ki` },
        },
      })),
      resources: { limits: { cpu: "1", memory: "1Gi" } },
    },
  );

const vaultSecrets = (count) => keyed(count, (index) => [`agent-inject-secret-${index}`, "a/b"]);

export const WORST_PODS = {
  "500 containers, 500 unknown names": manyUnknownContainers,
  "1,000 templates, 1,000 stray settings": manyStraySettings,
  "50,000 unknown container names": () => podWith({ containers: times(50_000, (index) => index.toString(36)).join() }),
  "4,900 unknown annotations": () => podWith(keyed(4900, (index) => [`startup-timeouts-${index}`, ""])),
  "4,900 bad values": () => podWith(keyed(4900, (index) => [`perms-${index}`, "x"])),
  "4,900 misspelt prefixes": () =>
    withAnnotations(
      podWith(),
      keyed(4900, (index) => [`mimir.norncorp.con/${index}`, ""]),
    ),
  "90,000 annotations": () =>
    withAnnotations(
      podWith(),
      keyed(90_000, (index) => [`k${index}`, ""]),
    ),
  "3 MB of annotations": () => podWith({ "template-t": filled("{{1}}", 3e6) }),
  "5,000 paths": () => podWith({ secrets: times(5000, (index) => `p${index}/${"a/".repeat(20)}b`).join() }),
  "5,000 bad paths": () => podWith({ secrets: times(5000, (index) => `../${index}`).join() }),
  "deep paths": () => podWith({ secrets: times(240, (index) => `p${index}/${"a/".repeat(500)}b`).join() }),
  "60,000 KV mounts": () => podWith({ "kv-mounts": filled("a=1,").slice(0, -1) }),
  "an address of slashes": () => podWith({ "store-address": `https://h${filled("/")}x` }),
  "one dense Go template": () => podWith({ "template-t": filled("{{1}}") }),
  "Go calls to the store": () =>
    podWith({ "template-t": times(12_000, (index) => `{{secret "a/${index}"}}`).join("") }),
  "a Go string that is not ASCII": () => podWith({ "template-t": `{{"${filled("é", 190_000)}"}}` }),
  "4,900 small templates": () => podWith(keyed(4900, (index) => [`template-${index}`, "{{.a}}"])),
  "4,000 unknown functions": () =>
    podWith(keyed(4000, (index) => [`template-${index}`, `{{sprig_mustRegex${index}}}`])),
  "4,900 syntax errors": () => podWith(keyed(4900, (index) => [`template-${index}`, "{{"])),
  "long delimiters": () => podWith({ delimiters: `{{ ${filled("(", 1e5)}x`, "template-t": `{{${filled(" ", 1e5)}` }),
  "dense Handlebars": () => handlebars(filled("{{a}}", 5000)),
  "nested Handlebars": () => handlebars(filled(`{{#a}}${"{{else a}}".repeat(190)}{{/a}}`, 2000)),
  "Handlebars comments": () => handlebars(filled("{{!--}}")),
  "Handlebars blank lines": () => handlebars(filled(`${"\n".repeat(499)}x{{~!a}}`, 100_000)),
  "a template that compresses badly": () =>
    podWith({ "template-t": times(250_000, (index) => "$\u0001"[(Math.sin(index) * 1e6) & 1]).join("") }),
  "1,000 containers, 2,000 single files": () =>
    podWith(
      { templates: "t", ...keyed(2000, (index) => [`mount-${index}`, `/f/${index}`]) },
      { containers: apps(1000) },
    ),
  "2,800 single files": () => singleFiles(2800),
  "700 containers, 2,900 signals": () =>
    podWith(
      { templates: "t", ...keyed(2900, (index) => [`on-change-${index}`, `signal:HUP:p${index}`]) },
      { containers: apps(700) },
    ),
  "1,000 wrapped containers": () =>
    podWith(
      { secrets: "a/b", env: "true", "on-change": "restart" },
      { containers: apps(1000), resources: { limits: { cpu: "1" } } },
    ),
  "4,000 different quantities": () => manyQuantities(1000),
  "95,000 kinds of resource": () =>
    podWith(undefined, { resources: { requests: labels(95_000), limits: { cpu: "9", memory: "9Gi" } } }),
  "50,000 containers": () => podWith({}, { containers: times(50_000, (index) => ({ name: `c${index}` })) }),
  "2,500 references": () => podWith({}, oneApp({ env: references(2500) })),
  "2,500 references, again": () => again(podWith({}, oneApp({ env: references(2500) }))),
  "30,000 references": () => podWith({}, oneApp({ env: references(30_000) })),
  "30,000 variables": () =>
    podWith({ env: "true" }, oneApp({ env: times(30_000, (index) => ({ name: `V${index}`, value: "$(A)" })) })),
  "3 MB of $(NAME)": () => podWith({ env: "true" }, oneApp({ args: [filled("$(A)", 3e6)], env: references(1) })),
  "7 MB of $$": () => podWith({}, oneApp({ args: [filled("$$", 7e6)], env: references(1) })),
  "references full of $(": () =>
    podWith(
      {},
      oneApp({ env: times(250, (index) => ({ name: `V${index}`, value: `mimir:a#${filled("$(", 980)}\u2028)` })) }),
    ),
  "5,300 mounts in the secrets": () =>
    podWith(undefined, oneApp({ volumeMounts: mounts(5300, (index) => `/mnt/secrets/${index}`) })),
  "5,300 mounts at one path": () =>
    podWith(undefined, oneApp({ volumeMounts: mounts(5300, () => "/run/a"), workingDir: "/w" })),
  "5,300 mounts of the secrets": () =>
    podWith(
      undefined,
      oneApp({ volumeMounts: mounts(5300, (index) => `/run/${index}`, { name: "mimir-secrets" }), workingDir: "/w" }),
    ),
  "deep mounts": () =>
    podWith(undefined, oneApp({ volumeMounts: mounts(500, (index) => `/mnt/secrets/${index}${"/a".repeat(500)}/`) })),
  "deep items": () =>
    podWith(
      undefined,
      oneApp(
        { volumeMounts: mounts(1, () => "/d", { subPath: "a" }) },
        {
          volumes: [
            { name: "v", configMap: { items: times(500, (index) => ({ path: `${index}${"/a".repeat(500)}/` })) } },
          ],
        },
      ),
    ),
  "long mesh lists": () =>
    withAnnotations(
      podWith(
        { "mesh-bypass": "true" },
        {
          containers: [{ name: "istio-proxy" }],
          initContainers: [{ name: "istio-init", args: ["istio-iptables", "-o", filled("1-2,", 3e6)] }],
        },
      ),
    ),
  "a million objects": () => podWith({}, oneApp({ envFrom: times(1e6, () => ({})) })),
  "95,000 labels": () => withMetadata(podWith(), { labels: labels(95_000) }),
  "250,000 labels": () => withMetadata(podWith(), { labels: labels(250_000) }),
  "3 MB of managedFields": () =>
    withMetadata(podWith(), { managedFields: [{ fieldsV1: keyed(250_000, (index) => [`k${index}`, {}]) }] }),
  "95,000 labels, 1,000 single files": () => withMetadata(singleFiles(1000), { labels: labels(95_000) }),
  "a name of 3 MB": () => podWith({}, { containers: [{ name: filled("a", 3e6), env: references(100) }] }),
  "a service account of 3 MB": () => podWith(undefined, { serviceAccountName: filled("$", 3e6) }),
  "a command of 7 MB": () => podWith({}, oneApp({ command: [`😀${filled("\u0001", 1.15e6)}`], env: references(1) })),
  "near every limit at once": everything,
  "near every limit at once, again": () => again(everything()),
  "vault: 4,900 unknown annotations": () => vaultPod(keyed(4900, (index) => [`agent-requests-${index}`, ""])),
  "vault: 1,500 secrets, 1,500 stray settings": () =>
    vaultPod({
      ...keyed(1500, (index) => [`agent-inject-secret-aaaaaaaa${index}`, "a/b"]),
      ...keyed(1500, (index) => [`agent-inject-perms-bbbbbbbb${index}`, "0400"]),
    }),
  "vault: 4,900 secrets": () => vaultPod(vaultSecrets(4900)),
  "vault: a long folder": () => vaultPod({ "secret-volume-path": filled("/a", 1024), ...vaultSecrets(4900) }),
  "vault: a folder of 100 KB": () => vaultPod({ "secret-volume-path": filled("/a", 1e5), ...vaultSecrets(2500) }),
  "vault: 1,800 commands, 100 folders": () =>
    vaultPod({
      ...vaultSecrets(1800),
      ...keyed(1800, (index) => [`agent-inject-command-${index}`, "a"]),
      ...keyed(99, (index) => [`secret-volume-path-${index}`, `/s/${index}${filled("/.a", 600)}`]),
    }),
  "vault: 500 containers, 500 unknown names": () =>
    vaultPod(
      { "agent-inject-containers": times(500, (index) => longName("b", index)).join() },
      manyUnknownContainers().spec,
    ),
  "vault: 100 folders": () =>
    vaultPod(
      {
        ...keyed(1000, (index) => [`agent-inject-secret-${index}`, "a/b"]),
        ...keyed(1000, (index) => [`secret-volume-path-${index}`, `/s/${index % 99}`]),
      },
      {
        containers: apps(16, () => ({ volumeMounts: mounts(99, (index) => `/s/${index}/in`) })),
        volumes: times(300, (index) => ({ name: `v${index}` })),
      },
    ),
  "vault: 1,850 copied and patched mounts": () =>
    vaultPod(
      {
        "agent-copy-volume-mounts": "c0",
        "agent-json-patch": patching({ name: "A" }),
        "agent-init-json-patch": patching({ name: "A" }),
      },
      oneApp({ volumeMounts: mounts(1850, (index) => `/run/${index}`) }),
    ),
  "vault: 4,000 keys for the login": () =>
    vaultPod({ "auth-type": "aws", ...keyed(4000, (index) => [`auth-config-secret-keys${index}`, "x"]) }),
  "vault: a cloud identity many times over": () =>
    vaultPod(
      { "agent-configmap": "agent" },
      oneApp(
        {
          env: times(3000, () => ({ name: "GOOGLE_APPLICATION_CREDENTIALS", value: "/d/1/token" })),
          volumeMounts: mounts(1650, (index) => `/d/${index}`),
        },
        { volumes: [{ name: "v", projected: { sources: [{ serviceAccountToken: { path: "token" } }] } }] },
      ),
    ),
  "vault: a deep JSON patch": () =>
    vaultPod({
      "agent-json-patch": `[{"op":"add","path":"/livenessProbe","value":${"[".repeat(3000)}${"]".repeat(3000)}}]`,
    }),
  "vault: long commands": () =>
    vaultPod({
      ...keyed(4, (index) => [`agent-inject-secret-${index}`, "a/b"]),
      ...keyed(4, (index) => [`agent-inject-command-${index}`, filled("\n ", 64_000)]),
    }),
};

/** A pod's review at `/mutate`, or at `/validate` that of an update of a Deployment with such pods. */
export function reviewBody(route, pod, namespace = "tenant") {
  const object = route === "/mutate" ? pod : { spec: { template: pod } };
  // No stored object is larger.
  const oldObject = JSON.stringify(object).length < 3.2e6 ? object : null;
  const about =
    route === "/mutate"
      ? { kind: { kind: "Pod" }, operation: "CREATE", object }
      : { kind: { group: "apps", kind: "Deployment" }, operation: "UPDATE", object, oldObject };
  const request = { uid: "uid-1", namespace, ...about };
  return Buffer.from(JSON.stringify({ apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", request }));
}
