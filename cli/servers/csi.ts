import { Command } from "commander";
import { parseObjectName } from "../../base/values.ts";
import type { ProviderOptions } from "../../csi/run.ts";
import { CLASS_TERMS } from "../../csi/terms.ts";
import { flag } from "../flags/options.ts";
import { controllerCommand } from "./controller-command.ts";

const EXAMPLE = `
The chart runs it on each node when csi.enabled is true:
  mimir csi --node-name worker-1 --store-address https://openbao.openbao.svc:8200`;

export function csiCommand(): Command {
  const command = new Command("csi").description("Serve the Secrets Store CSI driver").addHelpText("after", EXAMPLE);
  const options = [
    flag("--node-name <name>", "the node whose pods it serves", parseObjectName).makeOptionMandatory(),
    flag("--socket <file>", "where the driver finds it").default("/var/run/secrets-store-csi-providers/mimir.sock"),
    flag("--state-dir <folder>", "where tokens and leases outlast a restart").default("/var/run/mimir-csi"),
    flag("--no-token-requests", "log in only with tokens that the driver supplies"),
  ];
  return controllerCommand<ProviderOptions>(command, options, CLASS_TERMS, async (settings, stop) =>
    (await import("../../csi/run.ts")).runProvider(settings, stop),
  );
}
