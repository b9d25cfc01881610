import { networkInterfaces } from "node:os";
import { posix } from "node:path";
import { MimirError } from "../../base/errors.ts";
import { filePathFlaw, folderHolding, inVarRun, nameAmong } from "../../base/paths.ts";
import { listOf } from "../../base/words.ts";
import type { TemplateSandbox } from "../../engine/render/renderer.ts";
import { isPlanVariable } from "../../plan/encoding.ts";
import type { Plan } from "../../plan/plan.ts";
import { POD_LAYOUT } from "../../plan/pod-layout.ts";
import { isCredentialVariable } from "../../sources/credential-variables.ts";
import { readMounted } from "./mounted-file.ts";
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
  readonly #readable: string[];
  readonly #holdsCredential?: (path: string) => boolean;
  readonly fileMode: number;

  constructor(
    plan: Plan,
    env: NodeJS.ProcessEnv,
    templates: TemplateFolder | undefined,
    holdsCredential?: (path: string) => boolean,
  ) {
    this.#holdsCredential = holdsCredential;
    this.#env = env;
    this.fileMode = plan.perms;
    this.#templates = templates;
    this.#secretFolders = [plan.mountPath, ...(plan.sharing?.folders ?? [POD_LAYOUT.secrets])];
    this.#readable = plan.sharing?.readable ?? [];
    this.#mounts = plan.sharing && [...this.#secretFolders, ...plan.sharing.readable];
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
      throw outside(`${POD_LAYOUT.templates} or ${this.#secretFolders[0]}`);
    }
    const bytes = template === undefined ? undefined : this.#templates?.read(template);
    return bytes ?? (secret === undefined ? undefined : rendered(secret));
  }

  #readShared(typed: string, mounts: string[], rendered: (path: string) => Buffer | undefined): Buffer | undefined {
    const path = inVarRun(typed);
    const mount = folderHolding(mounts, path);
    if (mount === undefined) throw outside(listOf(mounts, "or"));
    if (this.#holdsCredential?.(path)) throw loginsOwn();
    // A secret folder is not read from disk, where a template would find its own last output.
    if (!this.#secretFolders.includes(mount)) return readMounted(path, mount);
    const name = nameAmong(this.#secretFolders, path);
    const own = name === undefined ? undefined : rendered(name);
    // A mount that was copied from the app has other files besides those that are rendered into it.
    return own ?? (this.#readable.includes(mount) ? readMounted(path, mount) : undefined);
  }

  noSuchFile(): MimirError {
    const remedy = "Add it to the templates' ConfigMap, or name a file that another template renders.";
    return new MimirError({ code: "MIMIR_FILE_READ", place: "file", reason: "There is no such file.", remedy });
  }

  networkAddresses(): { name: string; address: string }[] {
    return Object.entries(networkInterfaces()).flatMap(([name, list = []]) =>
      list.map(({ address }) => ({ name, address })),
    );
  }

  writable(path: string): string {
    const relative = this.#mounts
      ? nameAmong(this.#secretFolders, posix.resolve("/", path))
      : belowAny(this.#secretFolders, path);
    if (relative === undefined) throw outside(this.#secretFolders[0] as string);
    return relative;
  }
}

// The path is left out, since a template may have made it from a secret. The template adds the line and column.
function outside(folders: string): MimirError {
  const reason = `The path is not that of a file in ${folders}.`;
  return new MimirError({ code: "MIMIR_PATH_INVALID", place: "file", reason, remedy: "Keep the file there." });
}

function loginsOwn(): MimirError {
  const [reason, remedy] = ["The agent logs in with this file, so no template may read it.", "Give the app its own."];
  return new MimirError({ code: "MIMIR_PATH_INVALID", place: "file", reason, remedy });
}
