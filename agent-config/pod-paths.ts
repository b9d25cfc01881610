import { folderHolding, isWithin, nameAmong, PathClaims } from "../base/paths.ts";
import { listOf, quoted } from "../base/words.ts";
import type { AgentConfigRules, Plan } from "../plan/plan.ts";
import type { Block } from "./block.ts";
import { PATH } from "./types.ts";

/** Holds the paths in one file of the configuration to the volumes that the agent mounts. */
export class PodPaths {
  readonly #writable: string[];
  readonly #readable: string[];
  readonly #claims = new PathClaims();

  constructor({ mountPath, sharing }: Plan, { writable }: AgentConfigRules) {
    this.#writable = [mountPath, ...(sharing?.folders ?? []), ...writable];
    this.#readable = [...this.#writable, ...(sharing?.readable ?? [])];
  }

  /** The file that `key` names for the agent to read. */
  input(block: Block, key: string): string | undefined {
    const path = block.get(key, PATH);
    if (path === undefined || this.#readable.some((folder) => isWithin(folder, path))) return path;
    return block.refuse(key, {
      code: "MIMIR_PATH_INVALID",
      // The value is not repeated: it may be a credential, given in place of its file.
      reason: `${key} names a file that is in none of the agent's volumes.`,
      remedy:
        "Add the file to the ConfigMap, or bring it with tls-secret, agent-extra-secret or agent-copy-volume-mounts.",
    });
  }

  /** The file that `key` names for the agent to write, as the plan names it. */
  output(block: Block, key: string): string | undefined {
    const path = block.get(key, PATH);
    if (path === undefined) {
      const remark = { reason: `${block.name} has no ${key}.`, remedy: `Name a file in ${this.#writable[0]}.` };
      return block.refuse(key, { code: "MIMIR_VALUE_INVALID", ...remark });
    }
    // A read-only mount may lie inside a writable one.
    const inWritable = this.#writable.includes(folderHolding(this.#readable, path) ?? "");
    const name = inWritable ? nameAmong(this.#writable, path) : undefined;
    if (name === undefined) {
      return block.refuse(key, {
        code: "MIMIR_PATH_INVALID",
        reason: `${quoted(path)} is not a file in ${listOf(this.#writable, "or")}, where the agent can write.`,
        remedy:
          "Move it, name its folder in secret-volume-path, or bring a writable volume with agent-copy-volume-mounts.",
      });
    }
    if (this.#claims.claimFile(name, key) === undefined) return name;
    const reason = `${quoted(path)} clashes with the file of an earlier template or sink.`;
    return block.refuse(key, { code: "MIMIR_FILE_CLASH", reason, remedy: "Give each a file of its own." });
  }
}
