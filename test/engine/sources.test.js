import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Engine } from "../../engine/engine.ts";
import { MemoryPublisher } from "../../engine/files/file-set.ts";
import { fixedRenderers } from "../../engine/render/renderer.ts";
import { storedLoginOf } from "../../engine/state/stored-state.ts";
import { CREDENTIAL_VARIABLES } from "../../sources/credential-variables.ts";
import { DEFAULT_SOURCE, secretOf } from "../../sources/source.ts";
import { SourceError } from "../../sources/source-error.ts";
import { seededRandom, VirtualClock } from "../simulation/virtual-clock.js";
import { ROOT } from "../support/scratch.js";

const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** A stand-in with no vendor: it answers any path with its own name, and counts its reads. */
function sourceNamed(name) {
  const source = {
    address: name,
    unreachableRemedy: "",
    reads: [],
    login: { dueAt: Infinity, stored: { user: name }, listeners: new Set() },
    async read({ path }) {
      source.reads.push(path);
      const secret = secretOf(new Map([["data", new Map([["key", `${name} has ${path}`]])]]));
      return { secret, refreshPolicy: { kind: "poll" } };
    },
    versionOf: ({ secret }) => secret.values.get("key"),
  };
  return source;
}

const fileFor = (path, index) => ({
  id: path,
  path: String(index),
  interval: Infinity,
  render(host) {
    const answer = host.secret({ kind: "read", path });
    if (answer.error) throw answer.error;
    return answer.values && new Map([[String(index), { bytes: Buffer.from(answer.values.get("key")), mode: 0o400 }]]);
  },
});

async function render(sources, paths, earlier) {
  const publisher = new MemoryPublisher();
  const states = [];
  const engine = new Engine({
    sources: new Map(Object.entries(sources)),
    renderers: fixedRenderers(paths.map((path, index) => (typeof path === "string" ? fileFor(path, index) : path))),
    sandbox: {},
    publisher,
    state: { save: (saved) => states.push(JSON.stringify(saved)) },
    renewal: { fraction: 2 / 3, overlap: 0 },
    clock: new VirtualClock(seededRandom(1)),
    log: SILENT,
  });
  await engine.resume(earlier, { verify: false });
  await engine.renderFirst(new AbortController().signal);
  return { files: [...publisher.current.values()].map(({ bytes }) => String(bytes)), state: JSON.parse(states.at(-1)) };
}

const twoSources = () => ({ [DEFAULT_SOURCE]: sourceNamed("main"), dr: sourceNamed("spare") });

test("NAME:PATH is read from that source only where NAME is one", async () => {
  const { files } = await render(twoSources(), ["app/db", "dr:app/db", "urn:app/db"]);
  expect(files).toEqual(["main has app/db", "spare has app/db", "main has urn:app/db"]);
});

test("each source's login and replies are saved apart, and the default source's keys have no name in them", async () => {
  const paths = ["app/db", "dr:app/db"];
  const { state, files } = await render(twoSources(), paths);
  expect([storedLoginOf(state, DEFAULT_SOURCE), storedLoginOf(state, "dr")]).toEqual([
    { user: "main" },
    { user: "spare" },
  ]);
  expect(state.outputs.map(({ basis }) => basis[0][0])).toEqual(['["read","app/db",[]]', '["read","app/db",[],"dr"]']);
  const later = twoSources();
  expect((await render(later, paths, state)).files).toEqual(files);
  expect(Object.values(later).flatMap(({ reads }) => reads)).toEqual([]);
});

test("state that names a source which is gone still opens", async () => {
  const { state } = await render(twoSources(), ["app/db", "dr:app/db"]);
  const { files } = await render({ [DEFAULT_SOURCE]: sourceNamed("main") }, ["app/db"], state);
  expect(files).toEqual(["main has app/db"]);
});

test("with no default source, a path that names none is an error with a remedy", async () => {
  const { errors } = await render({ dr: sourceNamed("spare") }, ["app/db"]).catch((error) => error);
  expect(errors.map(({ message }) => message)).toEqual([
    "MIMIR_PATH_INVALID app/db: It names no source, and there is no default one. Write it as SOURCE:PATH.",
  ]);
});

test("no source's error shows a path that was computed from a secret", async () => {
  const fault = { code: "MIMIR_DENIED", place: "app/canary", reason: "app/canary is refused.", remedy: "" };
  const source = { ...sourceNamed("main"), read: () => Promise.reject(new SourceError("denied", fault)) };
  const renderer = fileFor("app/canary", 0);
  const sensitive = (host) =>
    renderer.render({ secret: (request) => host.secret({ ...request, sensitivePath: true }) });
  const { errors } = await render({ [DEFAULT_SOURCE]: source }, [{ ...renderer, render: sensitive }]).catch(
    (error) => error,
  );
  expect(errors.map(({ message }) => message).join()).toMatch(
    /^MIMIR_DENIED a path computed from a secret(?!.*canary)/,
  );
});

test("every kind of source says which variables hold its credentials", () => {
  const entryPoints = readdirSync(join(ROOT, "sources"), { recursive: true }).filter((path) =>
    path.endsWith("/index.ts"),
  );
  expect(entryPoints.map((path) => path.split("/")[0]).sort()).toEqual(Object.keys(CREDENTIAL_VARIABLES).sort());
});
