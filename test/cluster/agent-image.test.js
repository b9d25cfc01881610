import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { under } from "../support/vault-oddities.js";
import { cluster, run, until } from "./support/commands.js";
import { installMimir } from "./support/mimir.js";
import { container, podHandle } from "./support/pods.js";
import { newProject } from "./support/project.js";
import { STORE } from "./support/store.js";

const EXAMPLE = "examples/agent-with-curl";

// There is no registry here, so this machine's Debian curl, with BusyBox, stands in for the image that has Debian's.
const TOOLS_ROOT = `for file in /bin/busybox /usr/bin/curl /etc/ssl/certs/ca-certificates.crt $(ldd /usr/bin/curl | grep -o '/[^ ]*')
do install -D "$file" "$1$file"; done
for applet in sh mkdir cp grep chmod; do ln -s busybox "$1/bin/$applet"; done`;

async function buildExample(name) {
  const folder = mkdtempSync(join(tmpdir(), "mimir-agent-image-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [root, archive] = [join(folder, "root"), join(folder, "image.tar")];
  const storage = [`--root=${folder}/storage`, `--runroot=${folder}/run`, "--storage-driver=vfs"];
  const buildah = async (...args) => (await run("buildah", [...storage, ...args])).trim();
  await run("sh", ["-ec", TOOLS_ROOT, "sh", root]);
  const tools = await buildah("from", "scratch");
  await buildah("add", tools, root, "/");
  await buildah("commit", "--rm", tools, "localhost/tools:test");
  await buildah("pull", "docker-archive:dist/image.tar");
  const flags = [
    "--isolation=chroot",
    "--pull-never",
    "--format=docker",
    "--build-arg=TOOLS_IMAGE=localhost/tools:test",
  ];
  await buildah("build", ...flags, `--tag=docker-archive:${archive}:${name}`, EXAMPLE);
  await cluster("import", archive);
}

test("a command that needs curl runs in the manual's image, which the administrator maps the pod's agent-image to", async () => {
  expect(readFileSync("docs/vault-k8s.md", "utf8")).toContain(readFileSync(`${EXAMPLE}/Dockerfile`, "utf8"));
  await buildExample("localhost/mimir-curl:dev");
  await installMimir({
    vaultAnnotations: true,
    vault: { agentImages: { "team/vault-curl": "localhost/mimir-curl:dev" } },
  });
  const project = await newProject();
  const [path, ca] = [
    await project.secret("app", { pin: "4711" }),
    await project.secret("ca", { pem: readFileSync(STORE.caFile, "utf8") }),
  ];
  const annotations = under("vault.hashicorp.com/", {
    "agent-inject": "true",
    role: project.name,
    "agent-image": "team/vault-curl:1.15",
    "template-static-secret-render-interval": "2s",
    "agent-inject-template-ca.pem": `{{ secret "${ca}" "pem" }}`,
    "agent-inject-template-pin": `{{ secret "${path}" "pin" }}`,
    "agent-inject-command-pin": `cd /vault/secrets && curl -fsS --cacert ca.pem "$VAULT_ADDR/v1/sys/health" >"health-$(cat pin)"`,
  });
  const spec = { containers: [container()], terminationGracePeriodSeconds: 1 };
  const input = { apiVersion: "v1", kind: "Pod", metadata: { name: "hooked", annotations }, spec };
  await run("kubectl", ["create", "--warnings-as-errors", `--namespace=${project.name}`, "--filename=-"], { input });
  const pod = await podHandle(project.name, "hooked").started();
  expect(JSON.parse(await pod.read("/vault/secrets/health-4711"))).toMatchObject({ sealed: false });

  await project.secret("app", { pin: "0815" });
  await until("the sidecar's command", () => pod.exec("cat /vault/secrets/health-0815 2>/dev/null || true"));
});
