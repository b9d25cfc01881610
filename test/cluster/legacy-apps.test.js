import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { legacyImage, nginxImage } from "./support/app-images.js";
import { newProject } from "./support/project.js";
import { createRole, putSecret, store } from "./support/store.js";

let legacy;

beforeAll(async () => {
  legacy = await legacyImage();
});

/** Applies a file of examples/ as it is written, but for its image, and gives its pod. */
async function runExample(file, image, paths) {
  const project = await newProject();
  const resources = parseAllDocuments(readFileSync(`examples/${file}`, "utf8")).map((document) => document.toJS());
  const [{ metadata, spec }] = resources;
  spec.template.spec.containers[0].image = image;
  await createRole(metadata.name, { namespace: project.name, paths });
  await project.apply({ apiVersion: "v1", kind: "List", items: resources });
  return (await project.podOf(`app=${metadata.name}`)).started();
}

/** What the legacy app said when it last started. */
const report = async (pod) => JSON.parse((await pod.logs()).split("\n")[0]);
const appStatus = async (pod) => (await pod.get()).status.containerStatuses[0];
const variable = (pod, name) => async () => (await report(pod)).env[name];

describe("the examples", () => {
  test("an image with no command in its pod has a secret in its environment, and the new one after a graceful restart", async () => {
    await putSecret("secret/billing", { password: 'first "$(one)"\nof two' });
    const pod = await runExample("env-restart.yaml", legacy, ["secret/data/billing"]);
    await expect.poll(variable(pod, "DB_PASSWORD")).toBe('first "$(one)"\nof two');
    await putSecret("secret/billing", { password: "second" });
    await expect.poll(variable(pod, "DB_PASSWORD")).toBe("second");
    // Longer than the probes need to fail again.
    await sleep(12_000);
    expect(await appStatus(pod)).toMatchObject({
      restartCount: 1,
      ready: true,
      lastState: { terminated: { exitCode: 7 } },
    });
    expect(JSON.stringify(await pod.get())).not.toContain("second");
  });

  test("an image with no shell gets every variable through the launcher, and stays PID 1", async () => {
    const values = { password: "it's\n$(two) lines\r\n", empty: "", "api-key": "grüße 🔑" };
    await putSecret("secret/reports", values);
    const pod = await runExample("env-launcher.yaml", legacy, ["secret/data/reports"]);
    await expect
      .poll(() => report(pod))
      .toMatchObject({
        pid: 1,
        args: [expect.stringMatching(/httpd$/), "--verbose"],
        env: {
          REPORTS_PASSWORD: values.password,
          REPORTS_EMPTY: "",
          REPORTS_API_KEY: values["api-key"],
          PATH: "/nowhere:/opt/app",
          "image.setting": "kept",
        },
      });
    await expect(pod.exec("true")).rejects.toThrow(/not found/);
  });

  test("an unmodified nginx serves a rotated certificate after one SIGHUP, with no failed request", async () => {
    await store("POST", "sys/mounts/pki", { type: "pki" }).catch(() => "another file has mounted it");
    const { data: root } = await store("POST", "pki/root/generate/internal", {
      common_name: "Front CA",
      key_type: "ec",
    });
    const role = {
      allowed_domains: "example.com",
      allow_subdomains: true,
      key_type: "ec",
      ttl: "60s",
      issuer_ref: root.issuer_id,
    };
    await store("POST", "pki/roles/front", role);
    const pod = await runExample("nginx-reload.yaml", await nginxImage(), ["pki/issue/front"]);
    const options = {
      host: (await pod.get()).status.podIP,
      port: 8443,
      servername: "front.example.com",
      ca: root.certificate,
      agent: false,
    };

    const serials = [];
    while (serials.filter((serial) => serial !== serials[0]).length < 50) {
      const [reply] = await once(get(options), "response");
      expect(reply.resume().statusCode).toBe(200);
      serials.push(reply.socket.getPeerCertificate().serialNumber);
      await sleep(20);
    }
    expect(new Set(serials).size).toBe(2);
    expect((await pod.logs("nginx")).match(/SIGHUP\) received/g)).toHaveLength(1);
  });
});

async function rotatingPod(options) {
  const project = await newProject();
  const path = await project.secret("app", { k: "old" });
  const { annotations, ...rest } = options(path);
  const pod = await project.startPod({ annotations: { refresh: "1s", ...annotations }, ...rest });
  return Object.assign(pod, { project, rotate: (k = "new") => project.secret("app", { k }) });
}

const RESTART = { "on-change": "restart", "on-change-spread": "1s" };

test("a container with a liveness probe of its own is restarted by SIGTERM, alone, with the launcher's new variables", async () => {
  const livenessProbe = { initialDelaySeconds: 3600, tcpSocket: { port: 1 } };
  const app = {
    name: "app",
    image: legacy,
    command: ["/opt/app/httpd"],
    livenessProbe,
    securityContext: { runAsUser: 1234 },
  };
  const pod = await rotatingPod((path) => ({
    annotations: { secrets: `=${path}`, env: "true", containers: "app", ...RESTART },
    spec: { containers: [app, { name: "bystander", image: legacy, securityContext: app.securityContext }] },
  }));
  await pod.rotate();
  await expect.poll(variable(pod, "K")).toBe("new");
  await expect
    .poll(async () => (await pod.get()).status.containerStatuses)
    .toMatchObject([{ restartCount: 1, lastState: { terminated: { exitCode: 7 } } }, { restartCount: 0 }]);
});

test("a pod that never restarts its containers is restarted in place as a whole", async () => {
  const pod = await rotatingPod((path) => ({
    annotations: RESTART,
    app: { image: legacy, env: [{ name: "K", value: `mimir:${path}#k` }] },
    spec: { restartPolicy: "Never" },
  }));
  await pod.rotate();
  await expect.poll(variable(pod, "K")).toBe("new");
  expect(await pod.logs("mimir-init")).not.toContain("logged in");
});

test("an init container gets variables too, and the launcher hands on signals and the exit code untouched", async () => {
  const project = await newProject();
  const path = await project.secret("app", { k: "it's" });
  const check = (name) => ({
    name,
    image: "localhost/busybox:test",
    command: ["sh", "-c", 'echo "$K"; grep SigIgn /proc/1/status; exit $0', name === "app" ? "3" : "0"],
  });
  const direct = {
    ...check("direct"),
    env: [{ name: "K", value: `mimir:${await project.secret("plain", { k: "plain" })}#k` }],
  };
  const pod = await project.createPod({
    annotations: { secrets: `=${path}`, env: "true", containers: "migrate,app" },
    spec: { restartPolicy: "Never", initContainers: [direct, check("migrate")], containers: [check("app")] },
  });
  expect(await pod.failure()).toMatch(/^app exited with 3/);
  const [, signals] = /^plain\n(.*\n)$/.exec(await pod.logs("direct"));
  expect([await pod.logs("migrate"), await pod.logs()]).toEqual([`it's\n${signals}`, `it's\n${signals}`]);
});

test("a value that fileKeyRef cannot carry stops the pod with the remedy", async () => {
  const project = await newProject();
  const pod = await project.createPod({
    app: { env: [{ name: "K", value: `mimir:${await project.secret("app", { k: "it's" })}#k` }] },
  });
  expect(await pod.failure()).toMatch(/holds an apostrophe, which the kubelet's fileKeyRef cannot carry.*env: "true"/);
});

test("mount-NAME puts one file among the image's own and keeps it current, and exec sees the app's path", async () => {
  const pod = await rotatingPod((path) => ({
    annotations: {
      "template-conf": `{{ secret "${path}" "k" }}`,
      "mount-conf": "/bin/app.conf",
      "mount-path": "/run/app",
      "on-change": "exec:grep -q longer /run/app/conf",
    },
  }));
  expect(await pod.exec("cat /bin/app.conf; ls /bin/busybox")).toBe("old/bin/busybox\n");
  await pod.rotate("longer");
  await expect.poll(() => pod.read("/bin/app.conf")).toBe("longer");
  await expect.poll(() => pod.logs("mimir-agent")).toContain("action done");
});

test("pkill in an exec action reaches an app that runs as root", async () => {
  const command = ["sh", "-c", "trap 'cat /mnt/secrets/t; echo' HUP; trap exit TERM; while :; do sleep 1 & wait; done"];
  const pod = await rotatingPod((path) => ({
    annotations: { "template-t": `{{ secret "${path}" "k" }}`, "on-change": "exec:pkill -HUP -f '^sh -c trap'" },
    app: { command, securityContext: { runAsUser: 0 } },
  }));
  await pod.rotate();
  await expect.poll(() => pod.logs()).toBe("new\n");
});
