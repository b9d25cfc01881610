import { Command, Option } from "commander";
import { MimirError } from "../../base/errors.ts";
import { printableSource } from "../../base/printable.ts";
import { parseKvMounts } from "../../base/store-values.ts";
import { counted, listOf, quoted } from "../../base/words.ts";
import { checkedOption, outputOption } from "../flags/options.ts";
import { describeFinding, type Finding } from "../manifests/findings.ts";
import { addOfflineFlags, filesFrom, type OfflineFlags, offlinePolicy } from "../manifests/offline.ts";
import { readManifests } from "../manifests/read.ts";
import { print, printExactly, printJson, printNote } from "../output.ts";
import type { KvMounts } from "./grants.ts";
import { inOrder, type LintReport, lint } from "./lint.ts";
import { asHcl, policiesFor, type RolePolicy } from "./store-policy.ts";
import { countSwitches, describeCounts, describeSwitch } from "./switching.ts";

interface Flags extends OfflineFlags {
  output: "text" | "json";
  strict?: boolean;
  policy?: boolean;
  role?: string;
  kvMounts?: KvMounts;
}

const EXAMPLES = `
It needs no cluster and no store, and exits with 1 if it finds an error. For a chart: helm template CHART | mimir lint -f -

Examples:
  mimir lint -f examples/webapp.yaml
  mimir lint examples --strict -o json
  cat examples/webapp.yaml | mimir lint -f - --kubernetes-version 1.30
  mimir lint -f examples/webapp.yaml --policy --kv-mounts api=2`;

export function lintCommand(): Command {
  const command = new Command("lint").description("Find every problem in manifests and their templates");
  const options = [
    outputOption("text", "json"),
    new Option("--strict", "fail on warnings too"),
    new Option("--policy", "print the least store policy that the pods and resources need"),
    new Option("--role <name>", "print the policy of this role alone").implies({ policy: true }),
    checkedOption("--kv-mounts <list>", "for the policy: KV versions, such as secret=2,legacy=1", parseKvMounts),
  ];
  return addOfflineFlags(command, ...options)
    .addHelpText("after", EXAMPLES)
    .action(run);
}

async function run(operands: string[], flags: Flags): Promise<void> {
  const policy = { ...offlinePolicy(flags), vaultAnnotations: true };
  const report = await lint(await readManifests(filesFrom(operands, flags)), policy);
  const sound = !report.findings.some(({ severity }) => severity === "error");
  const policies = flags.policy && sound ? chosenPolicies(report, flags) : undefined;
  const findings = inOrder([...report.findings, ...(policies ?? []).flatMap(({ gaps }) => gaps)]);
  const ok = flags.strict ? findings.length === 0 : sound;
  process.exitCode = ok ? 0 : 1;
  if (flags.output === "json") {
    const roles = policies?.map(({ role, rules, gaps }) => ({ role, rules, complete: gaps.length === 0 }));
    const { notes, pods } = report;
    printJson({ ok, findings, notes, pods, switching: countSwitches(pods), policies: roles });
  } else if (flags.policy) printPolicies(findings, ok ? policies : undefined);
  else printReport({ ...report, findings });
}

function printReport(report: LintReport): void {
  const { findings, notes, pods } = report;
  for (const finding of [...findings, ...notes]) print(describeFinding(finding));
  const switching = pods.filter(({ verdict }) => verdict);
  for (const pod of switching) print(describeSwitch(pod));
  printNote(summary(report));
  if (switching.length > 0) print(describeCounts(countSwitches(switching)));
}

function chosenPolicies({ access }: LintReport, { role, kvMounts = [] }: Flags): RolePolicy[] {
  const all = policiesFor(access, kvMounts);
  const chosen = all.filter((policy) => role === undefined || policy.role === role);
  if (chosen.length > 0) return chosen;
  const names = all.map((policy) => quoted(policy.role));
  const roles = listOf(names, "or");
  throw new MimirError({
    code: "MIMIR_NOT_OPTED_IN",
    place: roles ? "--role" : "--policy",
    reason: roles
      ? "No pod or resource in the manifests has this role."
      : "No pod in the manifests opts in, and they hold no resource of Mimir's.",
    remedy: roles ? `Use ${roles}.` : "Give the files that hold the annotated workloads.",
  });
}

function printPolicies(findings: Finding[], policies: RolePolicy[] = []): void {
  for (const finding of findings) printNote(describeFinding(finding));
  if (policies.length > 1) printNote(`Note: this covers ${policies.length} roles. Print each one's own with --role.`);
  printExactly(printableSource(policies.map(asHcl).join("\n")));
}

function summary({ findings, pods, resources }: LintReport): string {
  const errors = findings.filter(({ severity }) => severity === "error").length;
  const others = resources > 0 ? ` and ${counted(resources, "resource")}` : "";
  return `${counted(pods.filter(({ skipped }) => !skipped).length, "opted-in workload")}${others}: ${counted(errors, "error")}, ${counted(findings.length - errors, "warning")}.`;
}
