import { execFile } from "node:child_process";
import { stringify } from "yaml";
import { MIMIR, scratch } from "../support/scratch.js";

/** Runs `mimir` in a new folder that holds `files`. A file that is not text or bytes is saved as YAML. */
export function mimirOn(files, args, input = "") {
  const saved = ([name, content]) => [
    name,
    typeof content === "string" || Buffer.isBuffer(content) ? content : stringify(content, { version: "1.1" }),
  ];
  const cwd = scratch(Object.fromEntries(Object.entries(files).map(saved)));
  const options = { cwd, env: { HOME: cwd }, maxBuffer: 2 ** 28 };
  return new Promise((resolve) => {
    const done = (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr });
    const child = execFile(MIMIR[0], [MIMIR[1], ...args], options, done);
    child.stdin.on("error", () => {}).end(input);
  });
}

/** A Pod as a person types it. `annotations` are its lines, and start on line 7. */
export const podText = (annotations = "mimir.norncorp.com/secrets: secret/app", rest = "") => `apiVersion: v1
kind: Pod
metadata:
  name: web
  annotations:
    mimir.norncorp.com/inject: "true"
${annotations.replace(/^(?=.)/gm, "    ")}
spec:
  containers:
    - name: app
      image: app:1
${rest}`;

const utf16 = (text) => Buffer.from(text, "utf16le");

export const WAYS_TO_SAVE = [
  ["with a BOM", (text) => `\ufeff${text}`],
  ["with CRLF", (text) => text.replaceAll("\n", "\r\n")],
  ["with CR alone", (text) => text.replaceAll("\n", "\r")],
  ["as UTF-16", (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`)],
  ["as big-endian UTF-16 with no mark", (text) => utf16(text).swap16()],
  ["before empty documents", (text) => `${text}...\n---\n# nothing\n---\n`],
];

/** Values that YAML readers disagree about, and anchors that reach into the pod. */
export const AWKWARD = `# The shop's front end.
apiVersion: v1
kind: Pod
metadata:
  name: web # never renamed
  labels: {released: 2024-01-31, slot: 12:30, mode: "0444", stage: e5, tier: !!binary d2Vi}
  annotations:
    mimir.norncorp.com/inject: "true"
    mimir.norncorp.com/containers: app
    mimir.norncorp.com/role: "no"
    mimir.norncorp.com/template-a: "\\x85 \\u2028 {{ secret \\"secret/app\\" \\"key\\" }}"
spec:
  hostIPC: no
  enableServiceLinks: yes
  activeDeadlineSeconds: 9007199254740993
  priority: 1_000
  terminationGracePeriodSeconds: 0x1E
  volumes:
    - {name: config, configMap: {name: config, defaultMode: 0444}}
    - {name: other, configMap: {name: config, defaultMode: 0o440}}
  containers:
    - &app
      name: app
      image: app:1
      volumeMounts: &mounts
        - {name: config, mountPath: /config}
    - <<: *app
      name: worker
    - image: overridden
      <<: [{name: cron, image: "cron:1"}, *app]
      volumeMounts: *mounts
`;
