import { Command, Option } from "commander";
import { parseStoreAddress } from "../../base/store-values.ts";
import { matching, parseDuration, parseObjectName } from "../../base/values.ts";
import { readCaFile } from "../flags/ca-file.ts";
import { checkedOption, outputOption } from "../flags/options.ts";
import { print, printJson, printNote } from "../output.ts";
import { type Check, CheckRunner, describeCheck } from "./check.ts";
import { Cluster, type ClusterFlags } from "./cluster.ts";
import { examine } from "./doctor.ts";
import { targetOf } from "./target.ts";

interface Flags extends ClusterFlags {
  namespace?: string;
  maxAgents: string;
  agentTimeout: number;
  output: "text" | "json";
  storeAddress?: string;
  storeCaCert?: string;
}

const EXAMPLES = `
It changes nothing and prints no secret. For a pod, it logs in as that pod and then revokes the token.

Examples:
  mimir doctor
  mimir doctor -n shop -o json
  mimir doctor webapp-0 -n shop
  mimir doctor deploy/webapp -n shop`;

const parseCount = matching(/^\d{1,9}$/, "a count", "Write a whole number, such as 500.");

export function doctorCommand(): Command {
  return new Command("doctor")
    .description("Check an installation, or explain why a pod has no secrets")
    .argument("[object]", "a pod, or KIND/NAME: a workload, a mimirsecret or a secretproviderclass")
    .argument("[name]", "the name, if the first argument is a kind")
    .addOption(
      checkedOption("-n, --namespace <name>", "the object's namespace, or the only one to look at", parseObjectName),
    )
    .addOption(new Option("-A, --all-namespaces", "the default, without an object or -n").conflicts("namespace"))
    .addOption(
      checkedOption("--max-agents <count>", "how many running agents to ask", parseCount).default("200", "200"),
    )
    .addOption(
      checkedOption("--agent-timeout <duration>", "how long each may take", parseDuration).default(20_000, "20s"),
    )
    .addOption(outputOption("text", "json"))
    .option("--kubeconfig <file>", "else KUBECONFIG, or ~/.kube/config")
    .option("--context <name>", "else the current one")
    .addOption(checkedOption("--store-address <url>", "where this machine reaches the pod's store", parseStoreAddress))
    .option("--store-ca-cert <file>", "its CA; else the webhook's")
    .addHelpText("after", EXAMPLES)
    .action(doctor);
}

async function doctor(object: string | undefined, name: string | undefined, flags: Flags): Promise<void> {
  const target = targetOf(object, name, flags.namespace);
  const trust = { address: flags.storeAddress, caCert: flags.storeCaCert && readCaFile(flags.storeCaCert) };
  const runner = new CheckRunner((check) => flags.output === "text" && print(describeCheck(check)));
  await examine(runner, await Cluster.connect(flags), target, {
    trust,
    maxAgents: Number(flags.maxAgents),
    agentTimeout: flags.agentTimeout,
  });
  const count = (status: Check["status"]): number => runner.checks.filter((check) => check.status === status).length;
  const summary = { ok: count("ok"), warning: count("warning"), failed: count("failed"), skipped: count("skipped") };
  const blind = sawNoSecrets(runner);
  // If lack of rights left nothing verified, or only the installation, that is not a success.
  const ok = summary.failed === 0 && summary.ok > 0 && !blind;
  process.exitCode = ok ? 0 : 1;
  if (flags.output === "json") return printJson({ ok, summary, checks: runner.checks });
  const counts = Object.entries(summary).map(([status, number]) => `${number} ${status}`);
  const notes = [
    summary.skipped > 0 && "What is skipped was not checked, and may be failing.",
    blind && summary.failed === 0 && "No pod's secrets could be examined.",
  ];
  printNote([`\n${counts.join(", ")}.`, ...notes.filter(Boolean)].join(" "));
}

/** Whether the pods or their agents were out of reach, and no other check saw a pod's secrets in order. */
const sawNoSecrets = ({ hindered, checks }: CheckRunner): boolean =>
  (hindered.has("pods") || hindered.has("agent")) &&
  !checks.some(({ name, status }) => status === "ok" && ["pods", "agent", "secret"].includes(name));
