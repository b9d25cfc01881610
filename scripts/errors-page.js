// Writes docs/errors.md from the catalogue of errors. --check only compares.
import { readFileSync, writeFileSync } from "node:fs";
import { transformSync } from "esbuild";

const target = new URL("../docs/errors.md", import.meta.url);

// Node 20 cannot import TypeScript by itself.
const source = readFileSync(new URL("../base/error-catalogue.ts", import.meta.url), "utf8");
const { code } = transformSync(source, { loader: "ts" });
const { ERROR_CATALOGUE } = await import(`data:text/javascript,${encodeURIComponent(code)}`);

const rows = Object.entries(ERROR_CATALOGUE).map(
  ([name, [meaning, remedy]]) => `| \`${name}\` | ${meaning} | ${remedy} |`,
);

const text = `<!-- Generated from base/error-catalogue.ts by \`npm run docs\`. -->

# Errors

Each error and warning has a stable code. Its message goes on with the place, the cause and the remedy for that case, and
never holds a secret's value:

\`\`\`text
MIMIR_SECRET_MISSING api/keys/stripe: Not found: the store has no secret at this path. Check the path, or create the secret.
\`\`\`

The store is your Vault or OpenBao server. A MimirSecret's status and events give the code as their reason, so
\`MIMIR_KEY_MISSING\` appears there as \`KeyMissing\`. [Health](health.md) says where to find a pod's errors.

| Code | Meaning | Remedy |
| ---- | ------- | ------ |
${rows.join("\n")}
`;

if (!process.argv.includes("--check")) {
  writeFileSync(target, text);
} else if (readFileSync(target, "utf8") !== text) {
  console.error("docs/errors.md is not what the catalogue gives. Run: npm run docs");
  process.exitCode = 1;
}
