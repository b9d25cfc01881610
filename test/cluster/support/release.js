import { readFileSync } from "node:fs";
import { cluster, run } from "./commands.js";
import { IN_NAMESPACE, uninstallMimir, untilServing } from "./mimir.js";
import { STORE } from "./store.js";

export const RELEASE_IMAGE = "localhost/mimir:release";

/** Replaces the installation with the release's own chart and image, so that all that is stored is the release's. */
export async function installRelease(values) {
  const folder = (await run("test/cluster/support/release-image", [])).trim();
  await Promise.all([cluster("import", `${folder}/dist/release.tar`), uninstallMimir()]);
  const [repository, tag] = RELEASE_IMAGE.split(":");
  const store = { address: STORE.address, caCert: readFileSync(STORE.caFile, "utf8") };
  const input = { ...values, image: { repository, tag }, store };
  await run("helm", ["install", "mimir", `${folder}/manifests/chart`, IN_NAMESPACE, "--values=-"], { input });
  await untilServing();
}
