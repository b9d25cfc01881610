import { Command } from "commander";
import { parseStoreAddress } from "../../base/store-values.ts";
import { parseObjectName } from "../../base/values.ts";
import { quoted } from "../../base/words.ts";
import { readCaFile } from "../flags/ca-file.ts";
import { checkedOption, outputOption, UsageError } from "../flags/options.ts";
import { print, printJson, printNote } from "../output.ts";
import { type Check, CheckRunner, describeCheck } from "./check.ts";
import { Cluster, type ClusterFlags } from "./cluster.ts";
import { examine, type Target } from "./doctor.ts";

interface Flags extends ClusterFlags {
  namespace?: string;
  output: "text" | "json";
  storeAddress?: string;
  storeCaCert?: string;
}

const EXAMPLES = `
It changes nothing and prints no secret. For a pod, it logs in as that pod and then revokes the token.

Examples:
  mimir doctor
  mimir doctor -n shop -o json
  mimir doctor webapp-0 -n shop`;

export function doctorCommand(): Command {
  return new Command("doctor")
    .description("Check an installation, or explain why a pod has no secrets")
    .argument("[pod]", "NAME or NAMESPACE/NAME")
    .addOption(
      checkedOption("-n, --namespace <name>", "the pod's namespace, or the only one to look at", parseObjectName),
    )
    .addOption(outputOption("text", "json"))
    .option("--kubeconfig <file>", "else KUBECONFIG, or ~/.kube/config")
    .option("--context <name>", "else the current one")
    .addOption(checkedOption("--store-address <url>", "where this machine reaches the pod's store", parseStoreAddress))
    .option("--store-ca-cert <file>", "its CA; else the webhook's")
    .addHelpText("after", EXAMPLES)
    .action(doctor);
}

async function doctor(pod: string | undefined, flags: Flags): Promise<void> {
  const target = targetOf(pod, flags);
  const trust = { address: flags.storeAddress, caCert: flags.storeCaCert && readCaFile(flags.storeCaCert) };
  const runner = new CheckRunner((check) => flags.output === "text" && print(describeCheck(check)));
  await examine(runner, await Cluster.connect(flags), target, trust);
  const count = (status: Check["status"]): number => runner.checks.filter((check) => check.status === status).length;
  // If every check was skipped for lack of rights, nothing was verified, so that is not a success.
  const ok = count("failed") === 0 && count("ok") > 0;
  process.exitCode = ok ? 0 : 1;
  if (flags.output === "json") printJson({ ok, checks: runner.checks });
  else
    printNote(
      `\n${(["ok", "warning", "failed", "skipped"] as const).map((each) => `${count(each)} ${each}`).join(", ")}.`,
    );
}

/** Accepts NAME, NAMESPACE/NAME, and pod/NAME, which is what `kubectl get -o name` prints. */
function targetOf(text: string | undefined, { namespace }: Flags): Target {
  if (text === undefined) return { namespace };
  const [, own, pod] = /^(?:pods?\/|([a-z\d][a-z\d-]*)\/)?([a-z\d][a-z\d.-]*)$/.exec(text) ?? [];
  if (pod !== undefined && (!own || !namespace || own === namespace)) return { namespace: own ?? namespace, pod };
  const reason = `${quoted(text)} is not a pod's name${namespace ? ` in ${namespace}` : ""}.`;
  throw new UsageError({ code: "MIMIR_USAGE", place: "POD", reason, remedy: "Give NAME or NAMESPACE/NAME." });
}
