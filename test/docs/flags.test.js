import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { webhookCommand } from "../../cli/servers/webhook.ts";
import { ROOT } from "../support/scratch.js";

test("the webhook's page lists every flag with its default, and no other", () => {
  const rows = readFileSync(join(ROOT, "docs/webhook.md"), "utf8").matchAll(/^\| `(--[\w-]+)[^|]*\| (?:`(.*?)`)?/gm);
  const defaults = webhookCommand().options.map(({ long, defaultValue, defaultValueDescription }) => [
    long,
    defaultValueDescription ?? (typeof defaultValue === "string" ? defaultValue : undefined),
  ]);
  expect([...rows].map(([, flag, given]) => [flag, given]).sort()).toEqual(defaults.sort());
});
