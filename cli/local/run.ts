import { rmSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { engineFor } from "../../agent/plan-engine.ts";
import { TemplateFolder } from "../../agent/renderers/template-folder.ts";
import { systemClock } from "../../base/clock.ts";
import { inputName } from "../../base/read-input.ts";
import { useTerms } from "../../base/terms.ts";
import { invalid, type Parser, parseDuration } from "../../base/values.ts";
import { dialectOf } from "../../webhook/annotations/dialect.ts";
import { PREFIX } from "../../webhook/annotations/schema.ts";
import { Findings } from "../../webhook/findings.ts";
import { referencesOf } from "../../webhook/fit/references.ts";
import type { Pod } from "../../webhook/pod/pod.ts";
import { checkedOption } from "../flags/options.ts";
import { proxiesOf } from "../lint/installation.ts";
import { objectsIn, podsIn } from "../manifests/objects.ts";
import { readAllManifests } from "../manifests/read.ts";
import { withAgentConfig } from "./agent-config.ts";
import { choosePod, injectionFor } from "./choose-pod.ts";
import { unpackConfigMap } from "./config-map.ts";
import { drive } from "./drive.ts";
import { withoutPodAccess } from "./local-plan.ts";
import { plainLog } from "./plain-log.ts";
import { splitOperands } from "./run-operands.ts";
import { SecretsOnlyPublisher } from "./secrets-only-publisher.ts";
import { addLocalStoreFlags, type LocalStoreFlags, localStore } from "./store-access.ts";
import { runTerms } from "./terms.ts";

interface Flags extends LocalStoreFlags {
  filename?: string[];
  out: string;
  once?: boolean;
  templates?: string;
  name?: string;
  timeout?: number;
}

const EXAMPLES = `
The token comes from MIMIR_TOKEN, VAULT_TOKEN, BAO_TOKEN or your last login, and is never revoked.
The other variables of the vault and bao commands apply too.

Examples:
  mimir run -f examples/webapp.yaml --out secrets --secrets examples/secrets.yaml --once
  mimir run -f examples/webapp.yaml --out secrets --store-address https://bao.example.com:8200 -- ls secrets`;

const parseFolder: Parser<string> = (text, place) => {
  if (text === "") throw invalid(place, "It is empty.", "Name a folder.");
  return text;
};

export function runCommand(): Command {
  const command = new Command("run")
    .description("Do on this machine what the agent would do in a pod")
    .usage("[options] [manifest...] [-- command...]")
    .argument("[manifest...]", "the same as -f; after --, a command to run with the variables")
    .option(
      "-f, --filename <manifest>",
      "a YAML or JSON file, or a folder, with the pod or workload; - for standard input (repeatable)",
      (file, earlier: string[] = []) => [...earlier, file],
    )
    .addOption(
      checkedOption("--out <dir>", "the folder that stands for /mnt/secrets", parseFolder).makeOptionMandatory(),
    )
    .option("--once", "render once, and do not follow changes")
    .option("--templates <dir>", "the folder that stands for /mnt/templates")
    .option("--name <name>", "which workload, where the manifest has several")
    .addOption(
      checkedOption("--timeout <duration>", "how long the first render may take; else as in the pod", parseDuration),
    );
  return addLocalStoreFlags(command).addHelpText("after", EXAMPLES).action(run);
}

async function run(operands: string[], flags: Flags): Promise<void> {
  const { files, command } = splitOperands(operands, flags.filename);
  const store = localStore(flags);
  const objects = objectsIn(await readAllManifests(files));
  const chosen = choosePod(podsIn(objects), flags.name, files.map(inputName).join(", "));
  const pod = chosen.workload.template;
  // Like its TLS settings, a pod's proxy is left out here, so it needs no permission.
  const policy = { ...store.policy, allowedProxies: proxiesOf(pod) };
  const {
    plan: admitted,
    templatesConfigMap,
    allVariables,
  } = await injectionFor(withLocalTemplates(pod, flags), chosen, policy);
  const podPlan = await withAgentConfig(admitted, { objects, pod, folder: flags.templates, policy });
  const log = plainLog(podPlan.logLevel);
  // There is no kubelet or launcher here: COMMAND stands for the first container, and gets its variables directly.
  const variables = referencesOf(pod.spec.containers[0] ?? { name: "" }, new Findings());
  const all = command.length > 0 && (allVariables || !podPlan.noEnvFile);
  const plan = {
    ...withoutPodAccess(podPlan, flags.templates, log),
    startupTimeout: flags.timeout ?? podPlan.startupTimeout,
    fileKeyRefs: undefined,
    launchers: [{ container: "COMMAND", all, variables }],
  };
  useTerms(runTerms(plan, store.terms, store.policy.storeNamespace));
  const access = await store.open(plan);
  const unpacked = templatesConfigMap && !flags.templates ? unpackConfigMap(objects, templatesConfigMap) : undefined;
  const folder = templatesConfigMap && (flags.templates ?? unpacked);
  try {
    const engine = engineFor(plan, {
      sources: access.sources,
      publisher: new SecretsOnlyPublisher(flags.out, plan, log),
      templates: folder === undefined ? undefined : new TemplateFolder(folder, plan),
      placeOf: (mount) => (mount === plan.mountPath ? flags.out : join(flags.out, mount)),
      env: process.env,
      clock: systemClock,
      log,
    });
    const follow = !flags.once && plan.mode !== "init";
    process.exitCode = await drive({ engine, plan, command, follow, out: flags.out, log }).finally(() =>
      engine.close(),
    );
  } finally {
    access.close();
    if (unpacked) rmSync(unpacked, { recursive: true });
  }
}

/** `--templates` stands for a ConfigMap, so a pod that names none is given the annotation. */
function withLocalTemplates(pod: Pod, { templates }: Flags): Pod {
  const annotations: Record<string, unknown> = {
    ...(templates && dialectOf(pod) !== "vault" && { [`${PREFIX}templates`]: "local" }),
    ...pod.metadata?.annotations,
  };
  return { ...pod, metadata: { ...pod.metadata, annotations } };
}
