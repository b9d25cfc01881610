import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { promisify } from "node:util";
import { credentials, makeClientConstructor } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { clockOf, systemClock } from "../../base/clock.ts";
import { CrashGuard } from "../../controller/crash-guard.ts";
import { Stores } from "../../controller/stores.ts";
import { providerService } from "../../csi/protocol.ts";
import { Provider } from "../../csi/provider.ts";
import { VolumeRecords } from "../../csi/records.ts";
import { serveProvider } from "../../csi/server.ts";
import { DEFAULT_POLICY } from "../../webhook/policy.ts";
import { scratch } from "../support/scratch.js";

/** A provider on its socket, and a client that calls it as the driver does. `folder` outlasts it. */
export async function startProvider(
  store,
  { address = store.address, folder = scratch(), authority, ...settings } = {},
) {
  const { clock = systemClock } = settings;
  const lines = [];
  const write = (fields, message) => lines.push(`${message} ${JSON.stringify(fields)}`);
  const log = { debug: write, info: write, warn: write, error: write };
  const stores = new Stores({ ...DEFAULT_POLICY, storeAddress: address }, {});
  const [socket, stateDir] = [join(folder, "mimir.sock"), join(folder, "state")];
  const [requested, warnings] = [[], []];
  const requestToken = async (wish) => {
    requested.push(wish);
    return store.reviewer.issue(wish.account);
  };
  const records = new VolumeRecords(stateDir);
  const provider = new Provider({
    stores,
    records,
    requestToken,
    warn: (pod, { message }) => warnings.push({ uid: pod.uid, message }),
    guard: new CrashGuard(stateDir, clock),
    clock,
    log,
    ...settings,
  });
  await provider.resume(records.load(log, settings.memoryLimit));
  const close = await serveProvider(socket, provider, log);
  const Client = makeClientConstructor(await providerService(), "Provider");
  // Drivers before 1.6 give the socket's path as the authority.
  const options = {
    "grpc.default_authority": authority ?? socket,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.max_receive_message_length": -1,
  };
  const client = new Client(`unix:${socket}`, credentials.createInsecure(), options);
  const call = (method, request) => promisify(client[method].bind(client))(request);

  async function mount(uid, parameters, namespace = "shop") {
    const pod = { "pod.name": "web", "pod.namespace": namespace, "pod.uid": uid, "serviceAccount.name": "default" };
    const own = Object.fromEntries(Object.entries(pod).map(([name, value]) => [`csi.storage.k8s.io/${name}`, value]));
    const objects = typeof parameters.objects === "object" ? JSON.stringify(parameters.objects) : parameters.objects;
    const attributes = JSON.stringify({ ...parameters, objects, ...own });
    const reply = await call("Mount", { attributes, targetPath: `/pods/${uid}/mount`, permission: "420" });
    return {
      files: Object.fromEntries(reply.files.map(({ path, contents }) => [path, contents.toString()])),
      modes: Object.fromEntries(reply.files.map(({ path, mode }) => [path, mode])),
      versions: Object.fromEntries(reply.objectVersion.map(({ id, version }) => [id, version])),
    };
  }

  /** "mounted", or the error. As the kubelet does, it asks again while the volume waits to be rendered. */
  async function outcome(uid, parameters) {
    const { details = "mounted" } = await mount(uid, parameters).catch((error) => error);
    return details.startsWith("MIMIR_RENDER_PENDING") ? outcome(uid, parameters) : details;
  }

  let stopped;
  const stop = () => {
    client.close();
    close();
    stopped ??= provider.stop().then(() => stores.close());
    return stopped;
  };
  onTestFinished(stop);
  return {
    folder,
    socket,
    stateDir,
    requested,
    warnings,
    failing: () => provider.failing,
    call,
    mount,
    outcome,
    stop,
    release: (uid) => provider.release(uid),
    logged: () => lines.join("\n"),
  };
}

export const newPod = randomUUID;

/** The machine's clock, which `skip` moves forward. */
export function skippingClock() {
  let skipped = 0;
  const clock = clockOf({
    wallTime: () => Date.now() + skipped,
    monotonic: () => Date.now() + skipped,
    boot: () => undefined,
    random: Math.random,
    setTimer(delay, callback) {
      const timer = setTimeout(callback, Math.min(delay, 50));
      return () => clearTimeout(timer);
    },
  });
  const skip = (milliseconds) => {
    skipped += milliseconds;
  };
  return Object.assign(clock, { skip });
}
