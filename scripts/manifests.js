// Renders the chart into manifests/plain/mimir.yaml, for `kubectl apply` and Kustomize. --check only compares.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const cwd = fileURLToPath(new URL("..", import.meta.url));
const target = `${cwd}manifests/plain/mimir.yaml`;
const output = (program, ...args) => execFileSync(program, args, { cwd, encoding: "utf8", stdio: [0, "pipe", 2] });

const HEADER = `# Generated from ../chart by \`npm run manifests\`. docs/install.md says what to set before you apply it.
apiVersion: v1
kind: Namespace
metadata:
  name: mimir-system
`;

// The test cluster's Helm, so that the result does not depend on who runs this.
const helm = `${output("test/cluster/kubernetes/cluster", "tools").trim()}/helm`;
const settings = ["--namespace=mimir-system", "--set=store.address=https://store.invalid:8200"];
const rendered = output(helm, "template", "mimir", "manifests/chart", ...settings);
const text = HEADER + rendered.replace(/^# Source: .*\n/gm, "").replace(/\n+---\n/g, "\n---\n");

if (!process.argv.includes("--check")) {
  writeFileSync(target, text);
} else if (readFileSync(target, "utf8") !== text) {
  console.error("manifests/plain/mimir.yaml is not what the chart renders. Run: npm run manifests");
  process.exitCode = 1;
}
