// The real driver, as a process beside the kubelet, whose mounts it then shares.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, openSync, rmSync } from "node:fs";
import { promisify } from "node:util";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import { cluster, get, kubectl, run, until } from "./commands.js";

export const DRIVER = "secrets-store.csi.k8s.io";

const ENDPOINT = "/var/lib/kubelet/plugins/secrets-store/csi.sock";
const REGISTRATION = `/var/lib/kubelet/plugins_registry/${DRIVER}-reg.sock`;

const text = (id) => ({ id, type: "string" });

// The kubelet's plugin registration, which node-driver-registrar serves in a real installation.
const PROTOCOL = {
  Registration: {
    methods: {
      GetInfo: { requestType: "Empty", responseType: "Info" },
      NotifyRegistrationStatus: { requestType: "Empty", responseType: "Empty" },
    },
  },
  Empty: { fields: {} },
  Info: { fields: { type: text(1), name: text(2), endpoint: text(3), versions: { ...text(4), rule: "repeated" } } },
};

async function register() {
  const server = new Server();
  server.addService(
    fromJSON({ nested: { pluginregistration: { nested: PROTOCOL } } })["pluginregistration.Registration"],
    {
      GetInfo: (_, reply) => reply(null, { type: "CSIPlugin", name: DRIVER, endpoint: ENDPOINT, versions: ["1.0.0"] }),
      NotifyRegistrationStatus: (_, reply) => reply(null, {}),
    },
  );
  await promisify(server.bindAsync.bind(server))(`unix:${REGISTRATION}`, ServerCredentials.createInsecure());
  await until("the kubelet to know the driver", async () => (await get("csinode", "node")).spec.drivers?.length);
  return server;
}

/** With rotation every two seconds. Gives the function that stops it. */
export async function startCsiDriver() {
  const folder = (await run("test/cluster/csi-driver/build", ["--where"])).trim();
  await kubectl("apply", "--filename", folder);
  await kubectl("wait", "--for=condition=Established", "crd", "--all", "--timeout=120s");
  mkdirSync("/var/lib/kubelet/plugins/secrets-store", { recursive: true });
  const log = openSync(`${(await cluster("state")).trim()}/csi-driver.log`, "a");
  const flags = [`--endpoint=unix://${ENDPOINT}`, "--nodeid=node", "--metrics-addr=127.0.0.1:8095"];
  const rotation = ["--enable-secret-rotation", "--rotation-poll-interval=2s"];
  const driver = spawn(`${folder}/driver`, [...flags, ...rotation], { stdio: ["ignore", log, log] });
  const ended = once(driver, "close");
  await until("the driver's socket", () => existsSync(ENDPOINT));
  const registrar = await register();
  return async () => {
    registrar.forceShutdown();
    driver.kill("SIGKILL");
    await ended;
    for (const socket of [REGISTRATION, ENDPOINT]) rmSync(socket, { force: true });
  };
}
