// Images that hold one app and no shell.
import { createHash } from "node:crypto";
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { cluster, run } from "./commands.js";

async function loadImage(name, config, fill) {
  const cwd = mkdtempSync(join(tmpdir(), "mimir-image-"));
  const root = join(cwd, "root");
  mkdirSync(root);
  await fill(root);
  await run("tar", ["-C", root, "-cf", "layer.tar", "."], { cwd });
  const layer = `sha256:${createHash("sha256")
    .update(readFileSync(join(cwd, "layer.tar")))
    .digest("hex")}`;
  const tag = `localhost/${name}:test`;
  const description = { architecture: "amd64", os: "linux", config, rootfs: { type: "layers", diff_ids: [layer] } };
  writeFileSync(join(cwd, "config.json"), JSON.stringify(description));
  writeFileSync(
    join(cwd, "manifest.json"),
    JSON.stringify([{ Config: "config.json", RepoTags: [tag], Layers: ["layer.tar"] }]),
  );
  await run("tar", ["-cf", "image.tar", "manifest.json", "config.json", "layer.tar"], { cwd });
  await cluster("import", join(cwd, "image.tar"));
  rmSync(cwd, { recursive: true });
  return tag;
}

/** One static program. It has the name of a busybox applet, which the launcher must not run in its place. */
export function legacyImage() {
  const config = { Env: ["PATH=/nowhere:/opt/app", "image.setting=kept"], Entrypoint: ["httpd"], User: "4321" };
  const env = { ...process.env, CGO_ENABLED: "0" };
  return loadImage("legacy", config, (root) =>
    run("go", ["build", "-o", join(root, "opt/app/httpd"), "test/cluster/legacy-app/main.go"], { env }),
  );
}

/** Debian's nginx, which `test/cluster/run` has unpacked, and its libraries. */
export function nginxImage() {
  return loadImage("nginx", { Env: ["PATH=/usr/sbin"] }, async (root) => {
    const libraries = (await run("ldd", [process.env.NGINX])).match(/\/\S+/g);
    for (const library of libraries) cpSync(library, join(root, library), { dereference: true });
    cpSync(process.env.NGINX, join(root, "usr/sbin/nginx"));
    mkdirSync(join(root, "tmp"));
    chmodSync(join(root, "tmp"), 0o1777);
  });
}
