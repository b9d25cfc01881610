import { BadCall, placeFinder } from "./failure.ts";
import type { StaticArgument } from "./functions/signature.ts";
import type { Meter, SecretAccess, SecretRequest, TemplateSource } from "./host.ts";
import { compileProgram } from "./index.ts";
import type { Program } from "./run/run.ts";
import { type Expression, visit } from "./tree.ts";
import { toText } from "./values/bytes.ts";
import type { TemplateFunction } from "./values/value.ts";

/** Something that a pod may ask of the store, and so that its role's policy must allow. */
export interface RequiredAccess extends SecretAccess {
  /** As it was typed. Absent when a template computes it. */
  path?: string;
  /** What asks for it: `secrets`, `env`, or a template's `NAME:LINE:COLUMN`. */
  place: string;
}

/** A call that reaches for a file or a variable of the agent's container. */
export interface HostCall {
  name: string;
  /** Undefined for each that the template computes. */
  args: (string | undefined)[];
  place: string;
}

const HOST_FUNCTIONS = ["file", "writeToFile", "env", "mustEnv", "envOrDefault", "sprig_env"];

export interface Inspection {
  /** The distinct requests whose arguments are all literals, so that admission can check their paths. */
  literalRequests(): SecretRequest[];
  requiredAccess(): RequiredAccess[];
  hostCalls(): HostCall[];
}

interface Call {
  name: string;
  callee: TemplateFunction;
  args: readonly Expression[];
  at: number;
}

/**
 * Compiles a template and finds its calls to the store, on every branch, without rendering it. Rejects as
 * `compileTemplate` does. The agent finds its requests while it renders, so this file is not in its bundle.
 */
export async function inspectTemplate(source: TemplateSource, spend?: Meter): Promise<Inspection> {
  const program = await compileProgram(source, spend);
  const calls = outwardCallsIn(program);
  return {
    literalRequests: () => [
      ...new Map(calls.flatMap(literalRequest).map((each) => [JSON.stringify(each), each])).values(),
    ],
    requiredAccess() {
      const find = placeFinder(program.source);
      return calls.flatMap(({ callee: { store }, args, at }) => {
        const [path, ...rest] = args.map(staticArgument);
        if (!store || path?.text === "") return [];
        const { escaped, ...access } = store.access(rest);
        return { ...access, ...(path?.text?.includes("%") && { escaped }), path: path?.text, place: find(at).place };
      });
    },
    hostCalls() {
      const find = placeFinder(program.source);
      return calls
        .filter(({ callee }) => !callee.store)
        .map(({ name, args, at }) => ({
          name,
          args: args.map((arg) => staticArgument(arg).text),
          place: find(at).place,
        }));
    },
  };
}

function outwardCallsIn({ templates, functions }: Program): Call[] {
  const calls: Call[] = [];
  // Only statements have a position, so a call takes that of the statement around it.
  let at = 0;
  visit([...templates.values()].flat(), (node) => {
    if ("at" in node) at = node.at;
    if (node.kind !== "call") return;
    const [callee, args] = [functions.get(node.name), node.piped ? [...node.args, node.piped] : node.args];
    if (!callee || args.length === 0) return;
    if (callee.store || HOST_FUNCTIONS.includes(node.name)) calls.push({ name: node.name, callee, args, at });
  });
  return calls;
}

function literalRequest({ callee: { signature, store }, args }: Call): SecretRequest | [] {
  // Other parameters, such as the fallback of `secretOr`, are no part of the request.
  const strings = args.filter((_, position) => (signature[position] ?? signature.at(-1))?.endsWith("string"));
  const values = strings.map((node) => (node.kind === "literal" ? node.value : undefined));
  try {
    return (values.every((value) => typeof value === "string") && store?.request(values)) || [];
  } catch (error) {
    // Rendering reports the bad call, with its place.
    if (error instanceof BadCall) return [];
    throw error;
  }
}

function staticArgument(node: Expression): StaticArgument {
  if (node.kind === "group") return staticArgument(node.value);
  const literals = (): string[] => {
    const found: string[] = [];
    visit(
      [node],
      (part) => part.kind === "literal" && typeof part.value === "string" && found.push(toText(part.value)),
    );
    return found;
  };
  return { text: node.kind === "literal" ? literals()[0] : undefined, literals };
}
