import { rmSync } from "node:fs";
import { Command } from "commander";
import { systemClock } from "../agent/clock.ts";
import { Engine } from "../agent/engine.ts";
import { FolderPublisher } from "../agent/files/folder-publisher.ts";
import { readVariables } from "../agent/outputs/recipe.ts";
import { TemplateFolder } from "../agent/outputs/template-folder.ts";
import type { Plan } from "../agent/plan.ts";
import { storeRequestOf } from "../agent/store/request.ts";
import { terminationSignal } from "../base/signals.ts";
import type { Answer, SecretRequest } from "../templates/host.ts";
import { PREFIX } from "../webhook/annotations/schema.ts";
import type { Pod } from "../webhook/pod.ts";
import { runApp } from "./local/app-process.ts";
import { choosePod, injectionFor } from "./local/choose-pod.ts";
import { unpackConfigMap } from "./local/config-map.ts";
import { plainLog } from "./local/plain-log.ts";
import { addStoreFlags, localPolicy, openStore, type StoreFlags } from "./local/store-access.ts";
import { readResources } from "./manifest-pods.ts";
import { inputName } from "./read-input.ts";

interface Flags extends StoreFlags {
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
  return addStoreFlags(command).addHelpText("after", EXAMPLES).action(run);
}

async function run(command: string[], flags: Flags): Promise<void> {
  const policy = localPolicy(flags);
  const resources = await readResources(flags.filename);
  const pod = choosePod(resources, flags.name, inputName(flags.filename));
  const { plan, templatesConfigMap } = await injectionFor(asRunHere(pod, flags), policy);
  const access = await openStore(flags, plan.store);
  const unpacked = templatesConfigMap && !flags.templates ? unpackConfigMap(resources, templatesConfigMap) : undefined;
  const folder = flags.templates ?? unpacked;
  try {
    const engine = new Engine({
      ...access,
      plan,
      publisher: new FolderPublisher(flags.out),
      templates: folder === undefined ? undefined : new TemplateFolder(folder, plan),
      env: process.env,
      clock: systemClock,
      log: plainLog(plan.logLevel),
    });
    const follow = !flags.once && plan.mode !== "init";
    process.exitCode = await drive(engine, plan, command, follow).finally(() => engine.close());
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

async function drive(engine: Engine, plan: Plan, command: string[], follow: boolean): Promise<number> {
  const interrupted = terminationSignal();
  if (!(await engine.renderFirst(interrupted))) return 1;
  if (follow) process.on("SIGHUP", () => engine.refreshNow());
  if (command.length === 0) {
    if (follow) await engine.keepCurrent(interrupted);
    return 0;
  }
  // As in a pod, the files are kept current until the app has ended, also while it shuts down.
  const appEnded = new AbortController();
  const secret = (request: SecretRequest): Answer => engine.keeper.hold(storeRequestOf(request), Infinity).answer;
  const app = runApp(command, readVariables(plan, { secret, warn: () => {} }) ?? []).finally(() => appEnded.abort());
  const [exitCode] = await Promise.all([app, follow && engine.keepCurrent(appEnded.signal)]);
  return exitCode;
}
