import { readdirSync } from "node:fs";
import { relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

const sourceKinds = readdirSync(`${root}sources`, { recursive: true }).flatMap(
  (path) => /^([^/]+)\/index\.ts$/.exec(path)?.[1] ?? [],
);

/** By bundle name, the file that it starts from. A bundle is read from disk only when an import reaches it. */
const OWN_BUNDLES = {
  mimir: "cli/bin.ts",
  agent: "agent/main.ts",
  "agent-config": "agent/configured-plan.ts",
  "api-proxy": "agent/api-proxy/server.ts",
  logins: "agent/login-method.ts",
  ...Object.fromEntries(["aws", "azure", "google"].map((name) => [`identity-${name}`, `sources/identity/${name}.ts`])),
  cli: "cli/main.ts",
  "render-process": "cli/render-process.ts",
  shared: "sources/shared-classes.ts",
  "template-stdlib": "templates/stdlib/index.ts",
  "template-crypto": "templates/crypto/index.ts",
  ...Object.fromEntries(sourceKinds.map((kind) => [`source-${kind}`, `sources/${kind}/index.ts`])),
};

// Other modules are copied into each bundle that uses them. These must not be: they hold classes, or state of the process.
const SHARED_MODULES = ["base/errors.ts", "base/json.ts", "base/terms.ts", "sources/source-error.ts"];

const HEAVY_PACKAGES = [
  "handlebars",
  "https-proxy-agent",
  "prom-client",
  "re2js",
  "yaml",
  "@kubernetes/client-node",
  "@grpc/grpc-js",
  "@grpc/proto-loader",
];
const packageBundle = (name) => `lib-${name.replace(/^@/, "").replace("/", "-")}`;

const inBundle = (name) => ({ path: `./${name}.cjs`, external: true });

function resolveOwnModule({ path, importer, resolveDir, kind }) {
  if (kind === "entry-point") return undefined;
  const file = relative(root, resolve(resolveDir, path));
  if (!SHARED_MODULES.includes(file)) {
    const bundle = Object.keys(OWN_BUNDLES).find((name) => OWN_BUNDLES[name] === file);
    return bundle && inBundle(bundle);
  }
  return [OWN_BUNDLES.shared, ...SHARED_MODULES].includes(relative(root, importer)) ? undefined : inBundle("shared");
}

const separateBundles = {
  name: "separate-bundles",
  setup(bundler) {
    bundler.onResolve({ filter: /\.ts$/ }, resolveOwnModule);
    bundler.onResolve({ filter: /^[^./]/ }, ({ path, kind }) =>
      kind !== "entry-point" && HEAVY_PACKAGES.includes(path) ? inBundle(packageBundle(path)) : undefined,
    );
    // node-vault is given our own transport, and `DEBUG` must never make a library print a request or a proxy's URL.
    bundler.onResolve({ filter: /^(axios|debug)$/ }, ({ path, importer }) =>
      /node-vault|proxy-agent/.test(importer) ? { path, namespace: "unused" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "unused" }, () => ({ contents: "module.exports = () => () => {};" }));
  },
};

/** esbuild's options for the product. */
export const buildOptions = {
  absWorkingDir: root,
  entryPoints: {
    ...Object.fromEntries(Object.entries(OWN_BUNDLES).map(([name, file]) => [name, `./${file}`])),
    ...Object.fromEntries(HEAVY_PACKAGES.map((name) => [packageBundle(name), name])),
  },
  outdir: "dist",
  outExtension: { ".js": ".cjs" },
  bundle: true,
  platform: "node",
  target: "node20.19",
  // CommonJS starts faster than Node's module loader.
  format: "cjs",
  supported: { "dynamic-import": false },
  // V8 keeps the text of each bundle in memory, in every pod. No stack trace is ever shown, so names are not missed.
  minify: true,
  // `mimir lint` checks a MimirSecret against the chart's own CRD.
  loader: { ".yaml": "text" },
  plugins: [separateBundles],
  logLevel: "warning",
};
