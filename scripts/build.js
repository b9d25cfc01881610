import { chmodSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));

// Each is a bundle of its own, read from disk only when `import()` reaches it.
const OWN_BUNDLES = { mimir: "./cli/bin.ts", agent: "./agent/main.ts", cli: "./cli/main.ts" };
const HEAVY_PACKAGES = [
  "handlebars",
  "prom-client",
  "re2js",
  "yaml",
  "@kubernetes/client-node",
  "@grpc/grpc-js",
  "@grpc/proto-loader",
];
const packageBundle = (name) => `lib-${name.replace(/^@/, "").replace("/", "-")}`;

const separateBundles = {
  name: "separate-bundles",
  setup(bundler) {
    bundler.onResolve({ filter: /\/(agent|cli)\/main\.ts$/ }, ({ path, kind }) =>
      kind === "dynamic-import" ? { path: `./${path.split("/").at(-2)}.cjs`, external: true } : undefined,
    );
    bundler.onResolve({ filter: /^[^./]/ }, ({ path, kind }) =>
      kind !== "entry-point" && HEAVY_PACKAGES.includes(path)
        ? { path: `./${packageBundle(path)}.cjs`, external: true }
        : undefined,
    );
    // node-vault is given our own transport, and `DEBUG` must never make a library print a request or a proxy's URL.
    bundler.onResolve({ filter: /^(axios|debug)$/ }, ({ path, importer }) =>
      /node-vault|proxy-agent/.test(importer) ? { path, namespace: "unused" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "unused" }, () => ({ contents: "module.exports = () => () => {};" }));
  },
};

const { outputFiles } = await build({
  absWorkingDir: root,
  entryPoints: { ...OWN_BUNDLES, ...Object.fromEntries(HEAVY_PACKAGES.map((name) => [packageBundle(name), name])) },
  outdir: "dist",
  outExtension: { ".js": ".cjs" },
  bundle: true,
  platform: "node",
  target: "node20.19",
  // CommonJS starts faster than Node's module loader.
  format: "cjs",
  supported: { "dynamic-import": false },
  minifyWhitespace: true,
  minifySyntax: true,
  plugins: [separateBundles],
  logLevel: "warning",
  write: false,
});

mkdirSync(`${root}dist`, { recursive: true });
for (const { path, contents } of outputFiles) {
  // Renamed into place, so that a process starting meanwhile never reads half a bundle.
  const temporary = `${path}.${process.pid}`;
  writeFileSync(temporary, contents);
  chmodSync(temporary, basename(path) === "mimir.cjs" ? 0o755 : 0o644);
  renameSync(temporary, path);
}
