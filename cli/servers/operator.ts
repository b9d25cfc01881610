import { Command } from "commander";
import { parseDuration, parseObjectName } from "../../base/values.ts";
import type { OperatorOptions } from "../../operator/run.ts";
import { MIMIR_SECRET_TERMS } from "../../operator/terms.ts";
import { flag, repeatedFlag } from "../flags/options.ts";
import { controllerCommand } from "./controller-command.ts";

const EXAMPLE = `
The chart runs it when operator.enabled is true. From outside the cluster that KUBECONFIG names:
  mimir operator --namespace mimir-system --store-address https://openbao.example.com:8200`;

export function operatorCommand(): Command {
  const command = new Command("operator").description("Keep the Secrets that MimirSecrets describe");
  const options = [
    flag("--namespace <name>", "where it keeps its state; else the one it runs in", parseObjectName),
    repeatedFlag("--watch-namespace <name>", "serve this namespace, and not all", parseObjectName),
    flag("--restart-spacing <duration>", "the least time between two restarts", parseDuration).default(1000, "1s"),
    flag("--scratch-dir <folder>", "where it marks work in progress, so that what crashed it is set aside"),
  ];
  return controllerCommand<OperatorOptions>(
    command.addHelpText("after", EXAMPLE),
    options,
    MIMIR_SECRET_TERMS,
    async (settings, stop) => (await import("../../operator/run.ts")).runOperator(settings, stop),
  );
}
