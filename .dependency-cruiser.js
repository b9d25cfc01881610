// The import rules of docs/architecture.md. They hold for type-only and dynamic imports too.

/** The folders that each folder may import, besides itself and base/. */
export const MAY_IMPORT = {
  base: [],
  templates: [],
  plan: [],
  "agent-config": ["plan"],
  kube: [],
  sources: [],
  engine: ["templates", "sources"],
  agent: ["engine", "sources", "plan", "agent-config", "templates"],
  certs: ["kube"],
  webhook: ["plan", "templates", "certs", "kube"],
  controller: ["engine", "sources", "templates", "kube"],
  operator: ["controller", "engine", "sources", "templates", "kube"],
  csi: ["controller", "engine", "sources", "templates", "kube"],
};
// cli/ wires the others together, so it may import them all.
MAY_IMPORT.cli = Object.keys(MAY_IMPORT);

const within = (folders) => `^(${folders.join("|")})/`;

const rules = [
  ...Object.entries(MAY_IMPORT).map(([folder, others]) => ({
    name: `${folder}-imports`,
    comment: `${folder}/ may import only ${[...new Set(["base", ...others])].join(", ")}.`,
    from: { path: within([folder]) },
    to: { dependencyTypes: ["local"], pathNot: [within([folder, "base", ...others]), "^package\\.json$", "\\.yaml$"] },
  })),
  {
    name: "engine-knows-no-vendor",
    comment: "The engine may import only the interface: the files directly in sources/.",
    from: { path: "^engine/" },
    to: { path: "^sources/[^/]+/" },
  },
  {
    name: "sources-stay-apart",
    comment:
      "A source may not import another source. What they share is in sources/, sources/http/ and sources/identity/.",
    from: { path: "^sources/([^/]+)/" },
    to: { path: "^sources/[^/]+/", pathNot: "^sources/($1|http|identity)/" },
  },
  {
    name: "known-folders",
    comment: "A new folder needs its row in MAY_IMPORT.",
    from: { pathNot: within(Object.keys(MAY_IMPORT)) },
    to: {},
  },
  {
    name: "no-cycles",
    comment: "Move what both files need into a third.",
    from: {},
    to: { circular: true },
  },
  {
    name: "resolvable",
    comment: "An import that cannot be resolved would escape the other rules.",
    from: {},
    to: { path: "^\\.", couldNotResolve: true },
  },
];

export default {
  forbidden: rules.map((rule) => ({ severity: "error", ...rule })),
  options: {
    // TypeScript 7 has no JavaScript API for dependency-cruiser to parse with.
    parser: "swc",
    // All else is the product, and is held to the rules.
    doNotFollow: {
      path: ["node_modules", "^(\\.|bench/|coverage/|dist/|image/|manifests/|scripts/|test/)", "^[^/]+\\.js$"],
    },
  },
};
