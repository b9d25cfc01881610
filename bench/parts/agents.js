import { once } from "node:events";
import { copyFileSync, existsSync, mkdirSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { startTokenReviewer } from "../../cli/demo/token-review.ts";
import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { startDevStore } from "../../cli/openbao/server.ts";
import { container, injected, podWith } from "../../test/support/admission.js";
import { startInImage } from "./image.js";

const MOST_SECRETS = 1000;

export const templateOf = (paths) =>
  paths.map((path) => `{{ with secret "${path}" }}{{ .Data.data.password }}{{ end }}\n`).join("");

const pathsOf = (count) => Array.from({ length: count }, (_, index) => `secret/data/app/${index}`);

/** OpenBao over TLS, with Kubernetes auth and a thousand secrets. */
export async function benchStore(image) {
  const [store, reviewer] = await Promise.all([
    startDevStore(await pinnedOpenBao(), { tls: true }),
    startTokenReviewer(),
  ]);
  copyFileSync(await pinnedOpenBao(), join(image.root, "bin/bao"));
  await reviewer.attachTo(store);
  await store.call("PUT", "sys/policies/acl/app", { policy: 'path "secret/data/app/*" { capabilities = ["read"] }' });
  const binding = { bound_service_account_names: "*", bound_service_account_namespaces: "*", token_policies: "app" };
  await store.call("POST", "auth/kubernetes/role/default", binding);
  for (const path of pathsOf(MOST_SECRETS))
    await store.call("POST", path, { data: { username: "app", password: `password of ${path}` } });
  const stop = () => Promise.all([store.stop(), reviewer.stop()]);
  return { ...store, stop, jwt: reviewer.issue({ namespace: "default", name: "default" }) };
}

/** What vault-k8s would give its agent. */
export function baoConfig({ address, caFile, tokenFile, template, destination, once: exit, refresh }) {
  return {
    exit_after_auth: exit,
    vault: { address, ca_cert: caFile },
    auto_auth: {
      method: { type: "kubernetes", config: { role: "default", token_path: tokenFile } },
      sink: [{ type: "file", config: { path: `${dirname(destination)}/.token` } }],
    },
    template_config: { static_secret_render_interval: `${refresh}ms` },
    template: [{ contents: template, destination }],
  };
}

let made = 0;

/** The same job for Mimir and for `bao agent`: one template that reads `count` secrets. */
export async function bothAgents(
  image,
  store,
  { count, address = store.address, caCert = store.caCert, once: exit = false, refresh = 60_000 },
) {
  const folder = `/tmp/job-${++made}`;
  const outside = (path) => join(image.root, folder, path);
  const template = templateOf(pathsOf(count));
  const pod = await injected(podWith({ "template-out": template }), { storeAddress: address, storeCaCert: caCert });
  const { args, env } = container(pod, exit ? "mimir-init" : "mimir-agent");
  // Set here, since an annotation may not ask for less than a second.
  const MIMIR_PLAN = JSON.stringify({ ...JSON.parse(env[0].value), refresh });
  const config = baoConfig({
    address,
    caFile: `${folder}/ca`,
    tokenFile: `${folder}/token`,
    template,
    destination: `${folder}/bao/out`,
    once: exit,
    refresh,
  });
  mkdirSync(outside(""), { recursive: true });
  for (const [name, text] of Object.entries({ ca: caCert, token: store.jwt, "bao.json": JSON.stringify(config) }))
    writeFileSync(outside(name), text);

  const places = [
    "--secrets-dir",
    `${folder}/mimir`,
    "--state-dir",
    `${folder}/mimir/.state`,
    "--token-file",
    `${folder}/token`,
  ];
  const commands = {
    mimir: [[...image.entrypoint, ...args, ...places], { MIMIR_PLAN }],
    bao: [["/bin/bao", "agent", `-config=${folder}/bao.json`], { HOME: folder }],
  };
  const expected = pathsOf(count)
    .map((path) => `password of ${path}\n`)
    .join("");
  return Object.entries(commands).map(([name, [command, variables]]) => {
    const agent = {
      rendered: () => existsSync(outside(`${name}/out`)) && readFileSync(outside(`${name}/out`), "utf8") === expected,
      start() {
        rmSync(outside(name), { recursive: true, force: true });
        mkdirSync(outside(name));
        agent.startedAt = performance.now();
        const log = outside(`${name}.log`);
        return Object.assign(startInImage(image, command, variables, openSync(log, "w")), { log });
      },
      /** Milliseconds from its start to its exit. */
      async time() {
        const [code] = await once(agent.start(), "exit");
        const took = performance.now() - agent.startedAt;
        if (code !== 0 || !agent.rendered()) throw new Error(`${name} ended with ${code}, or rendered something else`);
        return took;
      },
    };
    return agent;
  });
}
