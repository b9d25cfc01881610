import { parseArgs } from "node:util";
import { OWN_FOLDER, POD_LAYOUT, TOKEN_FILE } from "../plan/pod-layout.ts";

export const USAGE = `Usage: mimir agent [options]
       mimir agent status [--json]

What the injected containers run. The webhook gives it a plan in MIMIR_PLAN; away from a pod, use \`mimir run\`.

Options:
  --once                    render, hand the state over, and exit
  --revoke-on-failure       a failed first render is final, so revoke the token
  --secrets-dir <dir>       where the files go (default: ${POD_LAYOUT.secrets})
  --own-folder              put them in ${OWN_FOLDER} there, which the app mounts by subPath
  --shared-dir <dir>        where the plan's next further folder is (repeatable)
  --state-dir <dir>         where token and leases are kept (default: ${POD_LAYOUT.state})
  --token-file <file>       the service account's token (default: ${POD_LAYOUT.identity}/${TOKEN_FILE})
  --templates-dir <dir>     a folder of .tmpl and .hbs files
  --config-dir <dir>        Vault Agent's configuration, for a pod with agent-configmap
  --support-dir <dir>       where real variables, single files and restart requests go
  --termination-log <file>  where to leave the cause of a failure

Example:
  kubectl exec POD -c mimir-agent -- mimir agent status`;

export const OPTIONS = {
  once: { type: "boolean" },
  json: { type: "boolean" },
  help: { type: "boolean", short: "h" },
  "revoke-on-failure": { type: "boolean" },
  "secrets-dir": { type: "string", default: POD_LAYOUT.secrets },
  "own-folder": { type: "boolean" },
  "shared-dir": { type: "string", multiple: true },
  "state-dir": { type: "string", default: POD_LAYOUT.state },
  "token-file": { type: "string", default: `${POD_LAYOUT.identity}/${TOKEN_FILE}` },
  "templates-dir": { type: "string" },
  "config-dir": { type: "string" },
  "support-dir": { type: "string", default: POD_LAYOUT.runtime },
  "termination-log": { type: "string" },
} as const;

export type Arguments = ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>["values"] & { command?: string };

/** Node's own parser, since a library for this would be loaded in every pod. Throws on wrong usage. */
export function readArguments(args: string[]): Arguments {
  const { values, positionals } = parseArgs({ args, allowPositionals: true, options: OPTIONS });
  const command = positionals.join(" ") || undefined;
  if (command !== undefined && command !== "status") throw new Error(`Unknown command '${command}'`);
  return { ...values, command };
}
