import type { Library } from "../define.ts";
import { arithmetic } from "./arithmetic.ts";
import { collections } from "./collections.ts";
import { encoding } from "./encoding.ts";
import { hostAccess } from "./host-access.ts";
import { network } from "./sockaddr.ts";
import { spew } from "./spew.ts";
import { text } from "./text.ts";

/** Vault Agent's helper functions, and our `shellQuote`. */
export const library: Library = {
  ...arithmetic,
  ...collections,
  ...encoding,
  ...network,
  ...spew,
  ...hostAccess,
  ...text,
};
