import { execFile } from "node:child_process";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { scratch } from "./scratch.js";

export const under = (prefix, settings) =>
  Object.fromEntries(
    Object.entries(settings).flatMap(([name, value]) =>
      value === undefined ? [] : [[name.includes("/") ? name : prefix + name, value]],
    ),
  );

/** Each is written in turn, so `app` has two versions. */
export const ODD_SECRETS = [
  ["app", { password: "old" }],
  [
    "app",
    { password: "p'$(id)\"<&>", "api-token": "t", "pf.jwk": "{}", port: 5432, tags: ["a", "b"], nested: { on: true } },
  ],
  ["store", { keystore: Buffer.from([0, 255, 254, 10, 13]).toString("base64") }],
];

// What vault-k8s is documented to write for a secret with no template.
const asMap = (path) => `{{ with secret "${path}" }}{{ range $k, $v := .Data }}{{ $k }}: {{ $v }}\n{{ end }}{{ end }}`;
const asJson = (path) => `{{ with secret "${path}" }}{{ .Data | toJSON }}\n{{ end }}`;

/**
 * Pods that write their annotations as people do in the wild. `judge` is the template blocks that vault-k8s gives its
 * agent for them. `kv` is a folder of ODD_SECRETS below secret/, and `root` goes before each absolute path.
 */
export function oddities({ kv, root = "" }) {
  const app = `secret/data/${kv}/app`;
  const main = `${root}/vault/secrets`;
  const password = `{{ with secret "${app}" }}{{ .Data.data.password }}{{ end }}`;
  const at = (name, contents, more) => ({ destination: `${main}/${name}`, contents, ...more });
  const templates = {
    ".env": `{{- with secret "${app}" -}}\n{{ range $k, $v := .Data.data }}export {{ $k | toUpper }}="{{ $v }}"\n{{ end }}{{- end }}\n`,
    "no_data.txt": `{{- with secret "secret/${kv}/app" -}}{{.Data.data.port}}{{- end -}}\n`,
    slashes: `{{ with secret "/${app}/" }}{{ index .Data.data "api-token" }} {{ index .Data.data "pf.jwk" }}{{ end }}`,
    version: `{{ with secret "${app}?version=1" }}{{ .Data.data.password }} {{ .Data.metadata.version }}{{ end }}`,
    listing: `{{ range secrets "secret/${kv}/" }}{{ . }} {{ end }}{{ range secrets "secret/metadata/${kv}" }}{{ with secret (printf "secret/data/${kv}/%s" .) }}{{ len .Data.data }}{{ end }}{{ end }}`,
    keystore: `{{- with secret "secret/data/${kv}/store" -}}\n{{ .Data.data.keystore | base64Decode }}\n{{- end }}\n`,
    pretty: `{{ with secret "${app}" }}{{ .Data.data | toJSONPretty }}\n{{ .Data.data | toYAML }}\n{{ .Data.data }}{{ end }}`,
    spaces: `\n\t {{ with secret\n  "${app}" }}  \n    # a comment {{ .Data.data.port }}\n  {{ end }} `,
    escaped: `{{ with secret "${app}" }}'{{ .Data.data.password | replaceAll "'" "'\\\\''" }}' $$ $(HOME){{ end }}`,
    missing: `{{ with secret "${app}" }}{{ .Data.data.pasword }} {{ .Data.port }}{{ end }}`,
    logic: `{{ with secret "${app}" }}{{ $tags := .Data.data.tags }}{{ scratch.Set "n" (len $tags | subtract 1) }}{{ range $i, $t := $tags }}{{ $t }}{{ if lt $i (scratch.Get "n") }},{{ end }}{{ end }} {{ or .Data.data.none "x" }} {{ "a-b" | split "-" }} {{ in $tags "a" }}{{ end }}`,
    empty: `{{ with secret "${app}" }}{{ end }}`,
    written: `{{ with secret "${app}" }}{{ .Data.data.password | writeToFile "${main}/side.pem" "" "" "0600" }}{{ "two" | writeToFile "${main}/side.pem" "" "" "0600" "append" }}{{ end }}`,
  };
  const modes = ["0400", "0440", "0444", "0500", "0600", "644"];
  const commands = {
    closed: `chmod 600 ${main}/closed`,
    edited: `sed -i s/p/P/ ${main}/edited && echo more >> ${main}/edited`,
    moved: `mv ${main}/moved ${root}/etc/app/moved; for i in 1 2; do echo $i >> ${main}/loop; done; false || true`,
  };
  const each = (kind, table) =>
    Object.fromEntries(Object.entries(table).map(([name, value]) => [`${kind}-${name}`, value]));
  const everywhere = (names, value) => Object.fromEntries(names.map((name) => [name, value]));
  return {
    "templates of every style": {
      annotations: {
        ...each("agent-inject-template", templates),
        ...each("agent-inject-secret", { ".env": "", slashes: "true", version: "secret", pretty: "other/path" }),
        "agent-inject-template-square": `[[ with secret "${app}" ]]{{ [[ .Data.data.port ]] }}[[ end ]]`,
        "agent-template-left-delim-square": "[[",
        "agent-template-right-delim-square": "]]",
        "log-level": "Info",
        "agent-limits-mem": "",
        "agent-inject-status": "update",
      },
      judge: [
        ...Object.entries(templates).map(([name, contents]) => at(name, contents)),
        at("square", `[[ with secret "${app}" ]]{{ [[ .Data.data.port ]] }}[[ end ]]`, {
          left_delimiter: "[[",
          right_delimiter: "]]",
        }),
      ],
    },
    "names, folders and modes": {
      annotations: {
        "agent-inject-secret-MixedCase": app,
        "agent-inject-secret-KeptCase": `/secret/${kv}/app?version=1`,
        "preserve-secret-case-KeptCase": "true",
        "agent-inject-template-misnamed": password,
        "agent-inject-secret-0b5f6a1e-6c1d-4b0e-9f3a-2d7c8e9a1b4c": app,
        "agent-inject-file-0b5f6a1e-6c1d-4b0e-9f3a-2d7c8e9a1b4c": "Group/deep/Key",
        ...each("agent-inject-template", everywhere(["nested", "again", "far", "near", ...modes], password)),
        ...each("agent-inject-perms", Object.fromEntries(modes.map((mode) => [mode, mode]))),
        ...each("secret-volume-path", {
          nested: `${main}/jaas`,
          again: `${main}/`,
          far: `${root}/etc/app/`,
          near: `${root}/etc/app`,
        }),
        ...everywhere(
          ["vault-addr", "agent-cpu-limit", "agent-memory-limit", "agent-command", "agent-inject-perms"],
          "0400",
        ),
        ...everywhere(
          ["agent-inject-mount-far", "agent-template-left-delimiter", "agent-inject-file-mode-far"],
          "0400",
        ),
        "agent-inject-template-far-format": "json",
      },
      judge: [
        at("mixedcase", asMap(app)),
        at("KeptCase", asMap(`/secret/${kv}/app?version=1`)),
        at("Group/deep/Key", asMap(app)),
        at("far-format", "json"),
        ...["misnamed", "jaas/nested", "again"].map((name) => at(name, password)),
        ...modes.map((perms) => at(perms, password, { perms })),
        ...["far", "near"].map((name) => ({ destination: `${root}/etc/app/${name}`, contents: password })),
      ],
    },
    "commands that change the files": {
      annotations: {
        ...each("agent-inject-template", everywhere([...Object.keys(commands), "far"], password)),
        ...each("agent-inject-command", commands),
        "secret-volume-path-far": `${root}/etc/app`,
      },
      judge: [
        ...Object.entries(commands).map(([name, command]) => at(name, password, { command })),
        { destination: `${root}/etc/app/far`, contents: password },
      ],
    },
    "JSON by default, with no sidecar": {
      annotations: {
        "agent-pre-populate-only": "true",
        "agent-inject-default-template": "JSON",
        "preserve-secret-case": "true",
        "agent-inject-secret-App.json": app,
      },
      judge: [at("App.json", asJson(app))],
    },
  };
}

/** By path below `root`, each file's mode and bytes, as a program that opens it finds them. */
export function filesUnder(root, folder = "") {
  const entries = readdirSync(root + folder)
    .filter((name) => !name.startsWith(".."))
    .flatMap((name) => {
      const path = `${folder}/${name}`;
      const stats = statSync(root + path);
      if (stats.isDirectory()) return Object.entries(filesUnder(root, path));
      return [[path, `${(stats.mode & 0o777).toString(8)} ${readFileSync(root + path, "latin1")}`]];
    });
  return Object.fromEntries(entries);
}

/** What the real agent leaves for one of the oddities, in the form of `filesUnder`. */
export async function judged(name, kv, { address, rootToken }) {
  const [root, home] = [scratch(), scratch({ token: rootToken })];
  const config = {
    exit_after_auth: true,
    vault: { address },
    auto_auth: { method: [{ type: "token_file", config: { token_file_path: join(home, "token") } }] },
    template_config: { exit_on_retry_failure: true },
    template: oddities({ kv, root })[name].judge,
  };
  writeFileSync(join(home, "agent.json"), JSON.stringify(config));
  const options = { env: { HOME: home, PATH: process.env.PATH }, timeout: 50_000 };
  await promisify(execFile)(await pinnedOpenBao(), ["agent", `-config=${home}/agent.json`], options);
  return filesUnder(root);
}
