// The servers run beside the cluster, in its network, and end with it.
import { spawn } from "node:child_process";
import { chownSync, mkdtempSync, openSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { selfSignedServer } from "../../../certs/issue.ts";
import { pinnedOpenBao } from "../../../cli/openbao/install.ts";
import { attempt, cluster, NODE, run, until } from "./commands.js";
import { STORE, store } from "./store.js";

const NOBODY = { uid: 65534, gid: 65534 };

async function startLogged(name, program, args, options) {
  const log = openSync(join((await cluster("state")).trim(), `${name}.log`), "a");
  spawn(program, args, { stdio: ["ignore", log, log], detached: true, ...options }).unref();
}

// The cluster has a /run of its own, in memory.
const scratch = (name) => mkdtempSync(`/run/${name}-`);

export async function startOpenBao() {
  const home = scratch("openbao");
  const { cert, key, caCert } = await selfSignedServer([NODE]);
  const listener = { address: new URL(STORE.address).host, tls_cert_file: "tls.crt", tls_key_file: "tls.key" };
  writeFileSync(join(home, "tls.crt"), cert);
  writeFileSync(join(home, "tls.key"), key);
  writeFileSync(join(home, "config.json"), JSON.stringify({ listener: [{ tcp: listener }] }));
  writeFileSync(STORE.caFile, caCert);
  const dev = ["-dev", "-dev-no-store-token", `-dev-listen-address=${new URL(STORE.adminAddress).host}`];
  const env = { HOME: home, BAO_DEV_ROOT_TOKEN_ID: STORE.rootToken };
  await startLogged("openbao", await pinnedOpenBao(), ["server", ...dev, "-config=config.json"], { cwd: home, env });
  await until("OpenBao", () => store("GET", "secret/config").catch(() => false));
}

export function postgresProgram(name) {
  const newest = Math.max(...readdirSync("/usr/lib/postgresql").map(Number));
  return `/usr/lib/postgresql/${newest}/bin/${name}`;
}

/** The superuser connects over loopback; pods need a password. */
export async function startPostgres() {
  const cwd = scratch("postgres");
  chownSync(cwd, NOBODY.uid, NOBODY.gid);
  const options = { ...NOBODY, cwd, env: {} };
  await run(postgresProgram("initdb"), ["--pgdata=.", "--username=postgres", "--no-sync", "--auth=trust"], options);
  writeFileSync(join(cwd, "pg_hba.conf"), "host all postgres 127.0.0.1/32 trust\nhost all all all scram-sha-256\n");
  const settings = ["-D", ".", "-F", "-h", `127.0.0.1,${NODE}`, "-k", ""];
  await startLogged("postgres", postgresProgram("postgres"), settings, options);
  await until("PostgreSQL", async () => (await attempt(postgresProgram("pg_isready"), ["-h", "127.0.0.1"])).code === 0);
}

/** The rows of a query run as the superuser, one to a line. */
export async function sql(query) {
  const rows = await run(postgresProgram("psql"), ["-h", "127.0.0.1", "-U", "postgres", "-XAtc", query]);
  return rows.split("\n").filter(Boolean);
}
