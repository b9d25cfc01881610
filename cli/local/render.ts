import { basename, dirname, resolve } from "node:path";
import { Command } from "commander";
import { engineFor } from "../../agent/plan-engine.ts";
import { TemplateFolder } from "../../agent/renderers/template-folder.ts";
import { templateFileOf, templateRenderer } from "../../agent/renderers/templates.ts";
import { systemClock } from "../../base/clock.ts";
import { inputName, readInput } from "../../base/read-input.ts";
import { useTerms } from "../../base/terms.ts";
import { parseDelimiters, parseDuration } from "../../base/values.ts";
import { listOf } from "../../base/words.ts";
import { MemoryPublisher } from "../../engine/files/file-set.ts";
import { fixedRenderers } from "../../engine/render/renderer.ts";
import type { Plan } from "../../plan/plan.ts";
import { emptyPlan } from "../../webhook/annotations/injection.ts";
import { FILE_ANNOTATIONS } from "../../webhook/annotations/schema.ts";
import { checkedOption, UsageError } from "../flags/options.ts";
import { printExactly } from "../output.ts";
import { plainLog } from "./plain-log.ts";
import { addLocalStoreFlags, type LocalStoreFlags, localStore } from "./store-access.ts";

interface Flags extends LocalStoreFlags {
  filename?: string;
  engine?: "go" | "handlebars";
  delimiters?: [string, string];
  timeout: number;
}

const EXAMPLES = `
The token comes from MIMIR_TOKEN, VAULT_TOKEN, BAO_TOKEN or your last login, and is never revoked.
The other variables of the vault and bao commands apply too.

Examples:
  mimir render database.conf.tmpl --store-address https://bao.example.com:8200
  echo '{{ secret "api/keys/stripe" "secret_key" }}' | mimir render - --secrets examples/secrets.yaml`;

const OUTPUT = "standard output";

export function renderCommand(): Command {
  const command = new Command("render")
    .description("Print one rendered template, byte for byte")
    .argument("[template]", "a template file; - for standard input")
    .option("-f, --filename <template>", "the same, as the other commands take it")
    .addOption(
      checkedOption("--engine <name>", "the template's language; else by the file's ending", FILE_ANNOTATIONS.engine),
    )
    .addOption(checkedOption("--delimiters <pair>", 'such as "[[ ]]"', parseDelimiters))
    .addOption(checkedOption("--timeout <duration>", "how long to keep trying", parseDuration).default(10_000, "10s"));
  return addLocalStoreFlags(command).addHelpText("after", EXAMPLES).action(render);
}

async function render(operand: string | undefined, flags: Flags): Promise<void> {
  const [file, second] = [operand, flags.filename].filter((name) => name !== undefined);
  if (file === undefined || second !== undefined) {
    const [reason, remedy] = ["It takes one template.", "Name its file, or give - for standard input."];
    throw new UsageError({ code: "MIMIR_USAGE", place: "mimir render", reason, remedy });
  }
  const store = localStore(flags);
  // There is no pod, and with a person's token no login, so that nothing has a role, an auth path or an audience.
  useTerms({ ...store.terms, role: "", authPath: "", audience: "", templateFolder: resolve(dirname(file)) });
  const plan: Plan = { ...emptyPlan(store.policy), delimiters: flags.delimiters, startupTimeout: flags.timeout };
  const engineName = flags.engine ?? templateFileOf(basename(file))?.engine ?? "go";
  const source = { name: inputName(file), text: readInput(file), engine: engineName };
  const renderers = fixedRenderers([await templateRenderer(plan, source.name, OUTPUT, source)]);
  const access = await store.open(plan);
  const publisher = new MemoryPublisher();
  const templates = new TemplateFolder(dirname(file), plan);
  const log = plainLog("warn");
  const engine = engineFor(plan, {
    sources: access.sources,
    renderers,
    templates,
    publisher,
    env: process.env,
    clock: systemClock,
    log,
  });
  try {
    await engine.renderFirst(new AbortController().signal);
  } finally {
    engine.close();
    access.close();
  }
  const others = [...(publisher.current?.keys() ?? [])].filter((path) => path !== OUTPUT);
  if (others.length > 0) log.warn({}, `In a pod, the template would also write ${listOf(others)}.`);
  printExactly(publisher.current?.get(OUTPUT)?.bytes ?? "");
}
