import { existsSync, renameSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { MimirError } from "../../base/errors.ts";
import { ENV_FILE } from "../../plan/plan.ts";
import { VOLUMES } from "../../webhook/patch/volumes.ts";
import { AGENT_CONTAINER, INIT_CONTAINER } from "../../webhook/pod/pod.ts";
import { findOnPath, OPENBAO_VERSION, pinnedOpenBao } from "../openbao/install.ts";
import { startDevStore } from "../openbao/server.ts";
import { printNote } from "../output.ts";
import { DATABASE, POD, ROTATED, SECRETS, STRIPE } from "./example.ts";
import type { LocalPod } from "./local-pod.ts";
import { LocalProcess } from "./local-process.ts";
import type { DemoSession } from "./session.ts";
import { startTokenReviewer, type TokenReviewer } from "./token-review.ts";

/** Where the demo's secrets come from. */
export interface DemoBackend {
  address: string;
  caCert?: string;
  reviewer?: TokenReviewer;
  /** Renders the first files, and gives the process that keeps them current. */
  deliver(pod: LocalPod): Promise<LocalProcess>;
  rotate(): Promise<unknown>;
}

export async function chooseBackend(session: DemoSession): Promise<DemoBackend> {
  const onInstall = (cache: string): void => printNote(`Installing OpenBao ${OPENBAO_VERSION} into ${cache} (once)...`);
  const binary =
    findOnPath("bao") ?? findOnPath("vault") ?? (await pinnedOpenBao(onInstall).catch((error: unknown) => error));
  if (typeof binary === "string") return realStore(session, binary);
  if (binary instanceof MimirError) printNote(binary.message);
  return secretsFile(session);
}

async function realStore(session: DemoSession, binary: string): Promise<DemoBackend> {
  const store = await startDevStore(binary, { tls: true });
  session.atEnd(store.stop);
  session.say(
    `Started a real ${basename(binary) === "vault" ? "Vault" : "OpenBao"} at ${store.address}, with a private CA.`,
  );

  const reviewer = await startTokenReviewer();
  session.atEnd(reviewer.stop);
  await reviewer.attachTo(store);
  session.say("Enabled Kubernetes auth. There is no cluster here, so a local stand-in answers TokenReview.");

  for (const [path, values] of Object.entries(SECRETS)) {
    await store.call("POST", `sys/mounts/${path.split("/")[0]}`, { type: "kv" });
    await store.call("POST", path, values);
  }
  const policy = [DATABASE, STRIPE].map((path) => `path "${path}" { capabilities = ["read"] }`).join("\n");
  await store.call("PUT", "sys/policies/acl/webapp", { policy });
  const binding = { bound_service_account_names: "webapp", bound_service_account_namespaces: "default" };
  await store.call("POST", "auth/kubernetes/role/webapp", { ...binding, token_policies: "webapp" });
  session.say(`Wrote made-up values to ${DATABASE} and ${STRIPE} (KV mounts), for the role webapp.`);
  return {
    ...store,
    reviewer,
    rotate: () => store.call("POST", DATABASE, ROTATED),
    async deliver(pod) {
      await session.succeed(INIT_CONTAINER, pod.start(INIT_CONTAINER));
      session.say(
        `Ran ${INIT_CONTAINER} as a local process, with the patch's arguments and environment: it logged in.`,
      );
      const agent = session.keep(pod.start(AGENT_CONTAINER));
      await session.until(`starting ${AGENT_CONTAINER}`, agent, () => agent.stderr.includes('"resumed":true'));
      session.say(`Started ${AGENT_CONTAINER} the same way. It resumed that login.`);
      return agent;
    },
  };
}

function secretsFile(session: DemoSession): DemoBackend {
  const [file, manifest] = [join(session.folder, "secrets.json"), join(session.folder, "pod.json")];
  const write = async (secrets: object): Promise<void> => {
    writeFileSync(`${file}.new`, JSON.stringify(secrets));
    renameSync(`${file}.new`, file);
  };
  session.say(
    "Neither bao nor vault is on PATH, and OpenBao could not be installed: this run uses a secrets file, and no store.",
  );
  return {
    address: "https://store.invalid",
    rotate: () => write({ ...SECRETS, [DATABASE]: ROTATED }),
    async deliver(pod) {
      await write(SECRETS);
      writeFileSync(manifest, JSON.stringify(POD));
      const out = pod.secretsFolder;
      const flags = ["-f", manifest, "--secrets", file, "--out", out, "--templates", pod.volume(VOLUMES.templates)];
      const agent = session.keep(new LocalProcess([...session.mimir, "run", ...flags], {}));
      await session.until("mimir run", agent, () => existsSync(join(out, ENV_FILE)));
      session.say("With no store to log in to, ran the agent's engine on the secrets file: mimir run --secrets.");
      return agent;
    },
  };
}
