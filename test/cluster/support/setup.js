import { get, until } from "./commands.js";
import { installMimir } from "./mimir.js";
import { startOpenBao, startPostgres } from "./servers.js";
import { mountDatabase, mountDefaultAuth } from "./store.js";

export default async function setUp() {
  await Promise.all([startOpenBao(), startPostgres()]);
  await until("the cluster's CA", () => get("configmap", "kube-root-ca.crt").catch(() => false));
  await Promise.all([mountDefaultAuth(), mountDatabase(), installMimir()]);
}
