import { rmSync } from "node:fs";
import { Command } from "commander";
import { systemClock } from "../agent/clock.ts";
import { Engine } from "../agent/engine.ts";
import { TemplateFolder } from "../agent/outputs/template-folder.ts";
import { PREFIX } from "../webhook/annotations/schema.ts";
import { Findings } from "../webhook/findings.ts";
import type { Pod } from "../webhook/pod.ts";
import { referencesOf } from "../webhook/references.ts";
import { choosePod, injectionFor } from "./local/choose-pod.ts";
import { unpackConfigMap } from "./local/config-map.ts";
import { drive } from "./local/drive.ts";
import { plainLog } from "./local/plain-log.ts";
import { SecretsOnlyPublisher } from "./local/secrets-only-publisher.ts";
import { addLocalStoreFlags, type LocalStoreFlags, localPolicy, openStore } from "./local/store-access.ts";
import { readResources } from "./manifest-pods.ts";
import { inputName } from "./read-input.ts";

interface Flags extends LocalStoreFlags {
  filename: string;
  out: string;
  once?: boolean;
  templates?: string;
  name?: string;
}

const EXAMPLES = `
The token comes from MIMIR_TOKEN, VAULT_TOKEN or BAO_TOKEN, and is never revoked.

Examples:
  mimir run -f examples/webapp.yaml --out secrets --secrets examples/secrets.yaml --once
  mimir run -f deployment.yaml --out secrets --store-address https://bao.example.com:8200 -- npm start`;

export function runCommand(): Command {
  const command = new Command("run")
    .description("Do on this machine what the agent would do in a pod")
    .argument("[command...]", "after --, a command to run with the variables")
    .requiredOption("-f, --filename <manifest>", "YAML or JSON with the pod or workload; - for standard input")
    .requiredOption("--out <dir>", "the folder that stands for /mnt/secrets")
    .option("--once", "render once, and do not follow changes")
    .option("--templates <dir>", "the folder that stands for /mnt/templates")
    .option("--name <name>", "which workload, where the manifest has several");
  return addLocalStoreFlags(command).addHelpText("after", EXAMPLES).action(run);
}

async function run(command: string[], flags: Flags): Promise<void> {
  const policy = localPolicy(flags);
  const resources = await readResources(flags.filename);
  const pod = choosePod(resources, flags.name, inputName(flags.filename));
  const { plan: podPlan, templatesConfigMap } = await injectionFor(asRunHere(pod, flags), policy);
  // There is no kubelet or launcher here: COMMAND stands for the first container, and gets its variables directly.
  const variables = referencesOf(pod.spec.containers[0] ?? { name: "" }, new Findings());
  const plan = {
    ...podPlan,
    fileKeyRefs: undefined,
    launchers: [{ container: "COMMAND", all: command.length > 0, variables }],
  };
  const access = await openStore(flags, plan.store);
  const unpacked = templatesConfigMap && !flags.templates ? unpackConfigMap(resources, templatesConfigMap) : undefined;
  const folder = flags.templates ?? unpacked;
  try {
    const log = plainLog(plan.logLevel);
    const engine = new Engine({
      ...access,
      plan,
      publisher: new SecretsOnlyPublisher(flags.out),
      templates: folder === undefined ? undefined : new TemplateFolder(folder, plan),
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

/** `--templates` stands for a ConfigMap, and `--secrets` for whichever store the pod names. */
function asRunHere(pod: Pod, { templates, secrets }: Flags): Pod {
  const annotations: Record<string, unknown> = {
    ...(templates && { [`${PREFIX}templates`]: "local" }),
    ...pod.metadata?.annotations,
  };
  if (secrets !== undefined) delete annotations[`${PREFIX}store-address`];
  return { ...pod, metadata: { ...pod.metadata, annotations } };
}
