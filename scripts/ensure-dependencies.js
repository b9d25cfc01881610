// Lets `npm start`, `npm test` and `npm install -g GIT_URL` work where nothing is installed yet.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const root = new URL("..", import.meta.url);
const { dependencies, devDependencies } = JSON.parse(readFileSync(new URL("package.json", root), "utf8"));
const installed = (name) => existsSync(new URL(`node_modules/${name}/package.json`, root));

if (!Object.keys({ ...dependencies, ...devDependencies }).every(installed)) {
  console.error("Installing Mimir's dependencies (once)...");
  // An outer `npm install -g` or `npm pack --dry-run` hands its settings down; these flags undo them.
  const local = ["--global=false", "--location=project", "--dry-run=false", "--prefix", fileURLToPath(root)];
  const args = ["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error", ...local];
  execFileSync("npm", args, { cwd: root, stdio: ["ignore", 2, 2] });
}
