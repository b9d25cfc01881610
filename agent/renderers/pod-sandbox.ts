import { networkInterfaces } from "node:os";
import { posix } from "node:path";
import { MimirError } from "../../base/errors.ts";
import { filePathFlaw, folderHolding, inVarRun, nameAmong } from "../../base/paths.ts";
import { terms } from "../../base/terms.ts";
import { listOf } from "../../base/words.ts";
import type { TemplateSandbox } from "../../engine/render/renderer.ts";
import { isPlanVariable } from "../../plan/encoding.ts";
import { type Plan, writableMountsOf } from "../../plan/plan.ts";
import { POD_LAYOUT } from "../../plan/pod-layout.ts";
import { isCredentialVariable } from "../../sources/credential-variables.ts";
import type { PodVolumes } from "./pod-volumes.ts";
import type { TemplateFolder } from "./template-folder.ts";

/** `path` below `folder`, or undefined if it lies elsewhere. */
function below(folder: string, path: string): string | undefined {
  const relative = posix.relative(folder, posix.resolve(folder, path));
  return filePathFlaw(relative) ? undefined : relative;
}

const belowAny = (folders: string[], path: string): string | undefined =>
  folders.map((folder) => below(folder, path)).find((relative) => relative !== undefined);

/** What a template may see besides secrets: some variables, and two folders. The agent's own state is out of reach. */
export class PodSandbox implements TemplateSandbox {
  readonly #env: NodeJS.ProcessEnv;
  readonly #templates: TemplateFolder | undefined;
  readonly #secretFolders: string[];
  /** Set for a pod with vault-k8s's annotations: every folder that its templates may read, the secret folders first. */
  readonly #mounts?: string[];
  readonly #writable: string[];
  readonly #volumes?: PodVolumes;
  readonly fileMode: number;

  /** Without `templates` and `volumes` it reads no disk, and only judges paths. */
  constructor(plan: Plan, env: NodeJS.ProcessEnv, templates?: TemplateFolder, volumes?: PodVolumes) {
    this.#env = env;
    this.#templates = templates;
    this.#volumes = volumes;
    this.fileMode = plan.perms;
    this.#secretFolders = [plan.mountPath, ...(plan.sharing?.folders ?? [POD_LAYOUT.secrets])];
    this.#writable = [...new Set([...this.#secretFolders, ...writableMountsOf(plan)])];
    this.#mounts = plan.sharing && [...new Set([...this.#writable, ...plan.sharing.readable])];
  }

  get pollEvery(): number | undefined {
    return this.#volumes?.pollEvery;
  }

  env(name: string): string | undefined {
    // A proxy's address may hold its password.
    const hidden =
      isPlanVariable(name) ||
      isCredentialVariable(name) ||
      /^(https?_proxy|(vault|bao)_(http_proxy|proxy_addr))$/i.test(name);
    return hidden || !Object.hasOwn(this.#env, name) ? undefined : this.#env[name];
  }

  /** A relative path is looked for among the templates first. */
  read(path: string, rendered: (path: string) => Buffer | undefined): Buffer | undefined {
    if (this.#mounts) return this.#readShared(posix.resolve("/", path), this.#mounts, rendered);
    const template = belowAny([POD_LAYOUT.templates, this.#templates?.path ?? POD_LAYOUT.templates], path);
    const secret = belowAny(this.#secretFolders, path);
    if (template === undefined && secret === undefined) {
      const { templateFolder } = terms();
      throw outside(
        "file",
        templateFolder ? [templateFolder] : [POD_LAYOUT.templates, ...this.#secretFolders.slice(0, 1)],
      );
    }
    const bytes = template === undefined ? undefined : this.#templates?.read(template);
    return bytes ?? (secret === undefined ? undefined : rendered(secret));
  }

  #readShared(typed: string, mounts: string[], rendered: (path: string) => Buffer | undefined): Buffer | undefined {
    const path = inVarRun(typed);
    if (folderHolding(mounts, path) === undefined) throw outside("file", mounts);
    const name = nameAmong(mounts, path);
    return (name === undefined ? undefined : rendered(name)) ?? this.#volumes?.read(path, mounts);
  }

  noSuchFile(): MimirError {
    const { templateFolder } = terms();
    const inPod = this.#mounts
      ? "Name a file that another template renders, or one that is in the volume already and open to the agent's user."
      : "Add it to the templates' ConfigMap, or name a file that another template renders.";
    const remedy = templateFolder ? `Put it in ${templateFolder}.` : inPod;
    return new MimirError({ code: "MIMIR_FILE_READ", place: "file", reason: "There is no such file.", remedy });
  }

  networkAddresses(): { name: string; address: string }[] {
    return Object.entries(networkInterfaces()).flatMap(([name, list = []]) =>
      list.map(({ address }) => ({ name, address })),
    );
  }

  writable(path: string): string {
    const name = this.#mounts
      ? this.#writableShared(posix.resolve("/", path), this.#mounts)
      : belowAny(this.#secretFolders, path);
    if (name === undefined) throw outside("writeToFile", this.#mounts ? this.#writable : this.#writable.slice(0, 1));
    return name;
  }

  /** A read-only mount may lie inside a writable one. */
  #writableShared(path: string, mounts: string[]): string | undefined {
    return this.#writable.includes(folderHolding(mounts, path) ?? "") ? nameAmong(mounts, path) : undefined;
  }
}

// The path is left out, since a template may have made it from a secret. The template adds the line and column.
function outside(place: "file" | "writeToFile", folders: string[]): MimirError {
  const reason = `The path is not that of a file in ${listOf(folders, "or")}.`;
  return new MimirError({ code: "MIMIR_PATH_INVALID", place, reason, remedy: "Keep the file there." });
}
