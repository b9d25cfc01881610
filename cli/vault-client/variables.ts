import { describeFault, type Fault, MimirError } from "../../base/errors.ts";
import { invalid, type Parser } from "../../base/values.ts";
import { quoted } from "../../base/words.ts";
import { printNote } from "../output.ts";
import { parseLocalAddress } from "./address.ts";

export interface Variable {
  name: string;
  value: string;
}

export type Prefix = "VAULT" | "BAO";

/**
 * The variables of the `vault` and `bao` commands. Each is asked for without its prefix, and VAULT_ comes before BAO_.
 * An empty one is not set.
 */
export class VaultVariables {
  readonly env: NodeJS.ProcessEnv;
  readonly prefixes: Prefix[] = ["VAULT", "BAO"];
  readonly #warned = new Set<string>();

  /** `chosen` is the address from a flag, if there is one. */
  constructor(env: NodeJS.ProcessEnv, chosen?: string) {
    this.env = env;
    const [vault, bao] = [addressesOf(env, "VAULT"), addressesOf(env, "BAO")];
    if (!vault[0] || !bao[0] || vault.some(({ value }) => bao.some((other) => other.value === value))) return;
    // The shell is set up for two stores, and the one's token, namespace or headers must not be used with the other.
    const isChosen = ({ value }: Variable): boolean => chosen === undefined || value === storeAt(chosen);
    if (vault.some(isChosen)) {
      this.prefixes = ["VAULT"];
      const reason = `It names another store than ${vault[0].name}, so no BAO_ variable is used.`;
      this.warn({ place: bao[0].name, reason, remedy: "Unset the VAULT_ variables to use it." });
    } else if (bao.some(isChosen)) {
      this.prefixes = ["BAO"];
      const reason = "It names another store than the one in use, so no VAULT_ variable is used.";
      this.warn({ place: vault[0].name, reason, remedy: "Give this store's settings in BAO_ variables." });
    }
  }

  get(suffix: string): Variable | undefined {
    const names = this.prefixes.map((prefix) => `${prefix}_${suffix}`);
    const name = names.find((each) => this.env[each]?.trim());
    if (name === undefined) return undefined;
    const value = (this.env[name] as string).trim();
    const other = names.at(-1) as string;
    const isSame = suffix === "ADDR" && storeAt(this.env[other]) === storeAt(value);
    if (!isSame && (this.env[other]?.trim() ?? value) !== value) {
      const reason = `It differs from ${name}, which is used, where the bao command would use this one.`;
      this.warn({ place: other, reason, remedy: "Unset one of them." });
    }
    return { name, value };
  }

  parsed<Value>(suffix: string, parser: Parser<Value>): Value | undefined {
    const variable = this.get(suffix);
    return variable && parser(variable.value, variable.name);
  }

  /** As `parsed`, for a variable that a command can do without: a bad one is left out, with a warning. */
  parsedIfUsable<Value>(suffix: string, parser: Parser<Value>): Value | undefined {
    try {
      return this.parsed(suffix, parser);
    } catch (error) {
      if (!(error instanceof MimirError)) throw error;
      const { place, reason, remedy } = error.fault;
      this.warn({ place, reason: `${reason} It is not used.`, remedy });
      return undefined;
    }
  }

  /** The variable's name, if it is set to true. */
  switchedOn(suffix: string): string | undefined {
    return this.parsed(suffix, (text, name) => (parseGoBoolean(text, name) ? name : undefined));
  }

  warn(fault: Omit<Fault, "code">): void {
    const line = `Warning: ${describeFault({ code: "MIMIR_ENVIRONMENT", ...fault })}`;
    if (!this.#warned.has(line)) printNote(line);
    this.#warned.add(line);
  }
}

/** The addresses that one command's variables name. It uses the first. */
function addressesOf(env: NodeJS.ProcessEnv, prefix: Prefix): Variable[] {
  const names = [`${prefix}_AGENT_ADDR`, `${prefix}_ADDR`];
  return names.map((name) => ({ name, value: storeAt(env[name]) ?? "" })).filter(({ value }) => value !== "");
}

/** Equal for two spellings of one address. One that is not valid is reported where it is used. */
export function storeAt(text: string | undefined): string | undefined {
  try {
    const { address, socketPath } = parseLocalAddress(text ?? "", "");
    return socketPath ? `unix://${socketPath}` : address;
  } catch {
    return text?.trim();
  }
}

const parseGoBoolean: Parser<boolean> = (text, place) => {
  if (["1", "t", "T", "true", "True", "TRUE"].includes(text)) return true;
  if (["0", "f", "F", "false", "False", "FALSE"].includes(text)) return false;
  throw invalid(place, `${quoted(text)} is neither true nor false.`, "Write true or false, or unset it.");
};
