import { Option } from "commander";
import { MimirError } from "../../base/errors.ts";
import { type Parser, splitList } from "../../base/values.ts";

/** Wrong usage, as opposed to a failure: the exit code is 2. */
export class UsageError extends MimirError {}

function parsed<Value>(parser: Parser<Value>, text: string, option: Option): Value {
  try {
    return parser(text, option.long as string);
  } catch (error) {
    throw error instanceof MimirError ? new UsageError(error.fault) : error;
  }
}

/** A flag whose value goes through `parser`, so that flags and annotations accept the same text. */
export function checkedOption<Value>(usage: string, description: string, parser?: Parser<Value>): Option {
  const option = new Option(usage, description);
  // For the help and for completions. The parser does the checking.
  option.argChoices = parser?.choices?.slice();
  return parser ? option.argParser((text) => parsed(parser, text, option)) : option;
}

/** A flag that can also be set by the environment variable `MIMIR_<FLAG>`. */
export function flag<Value>(usage: string, description: string, parser?: Parser<Value>): Option {
  const option = checkedOption(usage, description, parser);
  return option.env(`MIMIR_${option.name().toUpperCase().replaceAll("-", "_")}`);
}

/** A flag that may be given many times. `split` divides each value, including that of its environment variable. */
export function repeatedFlag<Value>(
  usage: string,
  description: string,
  parser: Parser<Value>,
  split = splitList,
): Option {
  const option = flag(usage, `${description} (repeatable)`);
  return option.argParser((text, earlier: Value[] = []) => [
    ...earlier,
    ...split(text).map((item) => parsed(parser, item, option)),
  ]);
}

/** The first format is the default. */
export const outputOption = (...formats: string[]): Option =>
  new Option("-o, --output <format>", "how to print the result").choices(formats).default(formats[0]);
