// Seeded pods that are large in random ways, and sometimes of the wrong shape.
import { FILE_ANNOTATIONS, POD_ANNOTATIONS, PREFIX } from "../../webhook/annotations/schema.ts";
import * as vault from "../../webhook/vault/schema.ts";
import { Dice } from "../templates/dice.js";
import { times } from "./costly-pods.js";

const VAULT = "vault.hashicorp.com/";

/** Repeated, these are what makes a parser or a regular expression slow. */
const PIECES = [
  ..."a0/,. \n\t-_=?%$(){}[]\"'\\:#;&|é😀\u2028",
  ...[
    "a/",
    "a,",
    "/.",
    "../",
    "$(",
    "$$",
    "1s",
    "0.",
    "kill ",
    " -c ",
    "if ",
    "%2",
    "a=1&",
    "/v1",
    "/ui",
    "1-",
    "\r\n",
  ],
  ...["{{", "}}", "{{1}}", "{{a}}", "{{if 1}}", "{{#a}}", "{{!--}}", "{{/*", "{{else a}}", '{{secret "a"}}', "\\{{"],
];
const STARTS = ["", "/", "a/b", "https://h/", "http://127.0.0.1/", "exec:", "signal:HUP:", "mimir:a#", "{{ ", "1"];

const JUNK = [null, "", "text", 0, -1, 1e21, true, [], [null], [[]], ["text"], {}, [{}], { toString: 1, valueOf: 1 }];
const VOLUMES = ["mimir-secrets", "mimir-support", "vault-secrets", "v0", "v1", "v2"];
const IDENTITIES = ["AWS_WEB_IDENTITY_TOKEN_FILE", "AZURE_CLIENT_ID", "GOOGLE_APPLICATION_CREDENTIALS"];
const FOLDERS = ["/mnt/secrets", "/vault/secrets", "/var/run", "/run", "/etc", "/d", "/d/0"];

class Generator {
  /** Lists have up to `size` items, and texts up to twenty times as many pieces. */
  constructor(seed, size) {
    this.dice = new Dice(seed);
    this.size = size;
    this.count = () => (this.dice.oneIn(4) ? this.dice.below(size + 1) : this.dice.below(3));
    this.some = (make) => times(this.count(), make);
    this.few = (make) => (this.dice.oneIn(12) ? this.some(make) : this.dice.upTo(2, make));
    this.sometimes = (fields) => Object.fromEntries(Object.entries(fields).filter(() => this.dice.oneIn(3)));
  }

  text() {
    const { dice } = this;
    const run = (dice.pick(PIECES) + dice.pick(["", dice.pick(PIECES)])).repeat(20 * this.count());
    return dice.pick(STARTS) + run + dice.pick(PIECES);
  }

  path(index) {
    return `${this.dice.pick(FOLDERS)}/${"a/".repeat(this.dice.below(3))}${index}`;
  }

  container(name) {
    const { dice } = this;
    const variable = (index) => ({ name: `V${index}`, value: dice.pick([`mimir:a/${index}#k`, "plain", "$(V0)"]) });
    const mount = (index) => ({
      name: dice.pick(VOLUMES),
      mountPath: this.path(index),
      ...this.sometimes({ readOnly: true, subPath: `f${index}` }),
      ...(dice.oneIn(20) && { subPathExpr: this.text() }),
    });
    return {
      name,
      image: "app:1",
      command: ["app", ...this.few((index) => `p${index}`)],
      ...this.sometimes({
        envFrom: [{ configMapRef: { name: "settings" } }],
        args: ["istio-iptables", "-o", "1,2"],
        env: [...this.few(variable), ...dice.upTo(1, () => ({ name: dice.pick(IDENTITIES), value: this.path(0) }))],
        volumeMounts: this.few(mount),
        volumeDevices: [{ name: "v0", devicePath: "/dev/d" }],
        ports: this.few((index) => ({ containerPort: 9000 + index })),
        resources: { requests: { cpu: "1" }, limits: { cpu: "1", memory: "1Gi" } },
        securityContext: { runAsUser: dice.below(3), capabilities: { drop: ["ALL"] } },
        livenessProbe: { exec: { command: ["true"] } },
        workingDir: dice.pick(FOLDERS),
        terminationMessagePath: "/dev/termination-log",
      }),
    };
  }

  spec() {
    const { dice } = this;
    const sources = () => [
      { emptyDir: {} },
      { hostPath: { path: "/", type: "File" } },
      { configMap: { items: this.few((index) => ({ key: "k", path: `f${index}/x` })) } },
      {
        projected: { sources: [{ serviceAccountToken: { path: "token" } }, { secret: { items: [{ path: "a/b" }] } }] },
      },
    ];
    const mesh = dice.oneIn(5);
    return {
      containers: ["app", ...(mesh ? ["istio-proxy"] : []), ...this.some((index) => `c${index}`)].map((name) =>
        this.container(name),
      ),
      initContainers: [...(mesh ? ["istio-init"] : []), ...this.few((index) => `i${index}`)].map((name) =>
        this.container(name),
      ),
      volumes: this.some((index) => ({ name: `v${index}`, ...dice.pick(sources()) })),
      ...this.sometimes({
        resources: { limits: { cpu: "9000", memory: "9000Gi" } },
        securityContext: { runAsUser: 5 },
        restartPolicy: "OnFailure",
        runtimeClassName: "runc",
        serviceAccountName: "app",
        terminationGracePeriodSeconds: 30,
        imagePullSecrets: [{ name: "registry" }],
      }),
    };
  }

  mimirSettings() {
    const file = (index) => ({
      [`template-f${index}`]: `{{secret "a/${index}" "k"}}`,
      ...this.sometimes({
        [`engine-f${index}`]: "handlebars",
        [`perms-f${index}`]: "0440",
        [`mount-f${index}`]: `/files/${index}`,
        [`on-change-f${index}`]: `signal:HUP:p${index}`,
      }),
    });
    return Object.assign(
      { inject: "true", secrets: ["a/b", ...this.some((index) => `s/${index}`)].join() },
      this.sometimes({
        env: "true",
        "on-change": "restart",
        "mesh-bypass": "true",
        "metrics-port": "8999",
        mode: "single",
      }),
      ...this.some(file),
    );
  }

  vaultSettings() {
    const { dice } = this;
    const file = (index) => ({
      [`agent-inject-secret-f${index}`]: `a/${index}`,
      ...this.sometimes({
        [`secret-volume-path-f${index}`]: `/s/${index % 50}`,
        [`agent-inject-command-f${index}`]: "curl",
      }),
    });
    const operations = [
      { op: "add", path: "/env/-", value: { name: "A", value: "1" } },
      { op: "add", path: "/volumeMounts/-", value: { name: "v0", mountPath: "/patched" } },
      { op: "add", path: "/ports", value: [{ containerPort: 9000 }] },
      { op: "replace", path: "/resources", value: { limits: { cpu: "1" } } },
      { op: "add", path: "/securityContext/runAsGroup", value: 1 },
      { op: "remove", path: dice.pick(["/resources", "/securityContext", "/env", "/volumeMounts"]) },
    ];
    const patch = structuredClone(dice.upTo(2, () => dice.pick(operations)));
    if (dice.oneIn(2)) this.misshape(patch);
    return Object.assign(
      { "agent-inject": "true", role: "app" },
      this.sometimes({
        "agent-copy-volume-mounts": "app",
        "agent-json-patch": JSON.stringify(patch),
        "agent-init-first": "true",
        "auth-type": dice.pick(["kubernetes", "aws", "gcp", "azure"]),
      }),
      ...this.some(file),
    );
  }

  annotations() {
    const { dice } = this;
    const [prefix, settings, names, kinds] = dice.oneIn(2)
      ? [PREFIX, this.mimirSettings(), POD_ANNOTATIONS, FILE_ANNOTATIONS]
      : [VAULT, this.vaultSettings(), vault.POD_ANNOTATIONS, vault.FILE_ANNOTATIONS];
    const mistake = () =>
      dice.either(
        () => ({ [dice.pick(Object.keys(names))]: this.text() }),
        () => ({ [`${dice.pick(Object.keys(kinds))}-f0`]: this.text() }),
        () => ({ [`${dice.pick(Object.keys(kinds))}-${this.text()}`]: "1" }),
        () =>
          Object.fromEntries(
            this.some((index) => [`${dice.pick(Object.keys(kinds))}${dice.pick("-s")}x${index}`, "0400"]),
          ),
      );
    const all = Object.entries(Object.assign(settings, ...(dice.oneIn(2) ? dice.upTo(3, mistake) : [])));
    return {
      ...Object.fromEntries(all.map(([name, value]) => [prefix + name, value])),
      ...this.sometimes({ "traffic.sidecar.istio.io/excludeOutboundPorts": this.text() }),
    };
  }

  /** Replaces one value, at any depth, with one of another type. */
  misshape(root) {
    for (let parent = root; Object.keys(parent).length > 0; ) {
      const key = this.dice.pick(Object.keys(parent));
      if (typeof parent[key] !== "object" || parent[key] === null || this.dice.oneIn(6)) {
        parent[key] = structuredClone(this.dice.pick(JUNK));
        return;
      }
      parent = parent[key];
    }
  }
}

/** Gives a pod, and a function that damages any object in the same seeded way. */
export function generatedPod(seed, size) {
  const generator = new Generator(seed, size);
  const pod = { metadata: { name: "web", annotations: generator.annotations() }, spec: generator.spec() };
  return { pod, misshape: (object) => generator.misshape(object) };
}
