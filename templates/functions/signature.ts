import type { SecretAccess, SecretRequest } from "../host.ts";

export type Parameter = "string" | "bool" | "int" | "float" | "dict" | "list" | "strings" | "any" | "optional";

/** A last parameter that starts with `...` takes the remaining arguments, as one array. */
export type Signature = readonly (Parameter | `...${Parameter}`)[];

/** What the template's text says about an argument, before anything is rendered. */
export interface StaticArgument {
  /** Its value, if it is a string literal. Undefined if the template computes it. */
  text?: string;
  /** The string literals anywhere within it, such as the format in `(printf "name=%s" $host)`. */
  literals(): string[];
}

export interface Traits {
  /** Loads the package that the function needs. Awaited when a template that uses the function is compiled. */
  prepare?: () => Promise<void>;
  /** `writes` changes a map, scratch or a file; `reads` sees such changes; `stops` ends the render. */
  state?: "reads" | "writes" | "stops";
  /** Its result may hold a secret even though its arguments do not. */
  sensitive?: boolean;
  /** Set on a function that calls the store at the path in its first argument. Admission, lint and doctor read it. */
  store?: {
    /** The exact request, given the values of the function's string parameters. */
    request(args: string[]): SecretRequest | undefined;
    /** The permission that a call needs, given the arguments after the path, any of which may be computed. */
    access(rest: StaticArgument[]): SecretAccess;
  };
}
