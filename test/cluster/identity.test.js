import { expect, test } from "vitest";
import { container } from "./support/pods.js";
import { newProject } from "./support/project.js";
import { createRole, mayReviewTokens, mountKubernetesAuth } from "./support/store.js";

const as = (name, runAsUser) => container({ name, securityContext: { runAsUser, runAsGroup: runAsUser } });

test("a file of mode 0600 belongs to the app, and another user is warned that it cannot read it", async () => {
  const project = await newProject();
  const secrets = await project.secret("app", { key: "private" });
  const file = `/mnt/secrets/${secrets}/key`;
  const options = {
    annotations: { secrets, perms: "0600" },
    spec: { containers: [as("app", 999), as("other", 1234)] },
  };
  const { stderr } = await project.tryApply(project.manifest(options), "--dry-run=server");
  expect(stderr).toMatch(/^Warning: MIMIR_FILE_UNREADABLE container other:[^\n]*\n$/);

  const pod = await project.startPod(options);
  expect(await pod.exec(`stat -Lc '%u %a' ${file}; cat ${file}`)).toBe("999 600\nprivate");
  await expect(pod.read(file, "other")).rejects.toThrow("Permission denied");
});

test("containers of different users share a file of mode 0440 through fsGroup", async () => {
  const project = await newProject();
  const secrets = await project.secret("app", { key: "shared" });
  const file = `/mnt/secrets/${secrets}/key`;
  const spec = { securityContext: { fsGroup: 2000 }, containers: [as("app", 999), as("other", 1234)] };
  const pod = await project.startPod({ annotations: { secrets, perms: "0440" }, spec });
  expect(await pod.exec(`stat -Lc '%g %a' ${file}; cat ${file}`, "other")).toBe("2000 440\nshared");
});

const QUICK = { "startup-timeout": "5s" };

test("a role that demands an audience takes only the pod that asks for it", async () => {
  const project = await newProject({ role: { audience: "openbao" } });
  const secrets = await project.secret("app", { key: "value" });
  const without = await project.createPod({ annotations: { secrets, ...QUICK } });
  const pod = await project.startPod({ annotations: { secrets, "token-audience": "openbao" } });
  expect(await pod.read(`/mnt/secrets/${secrets}/key`)).toBe("value");
  expect(await without.failure()).toMatch(/audience/);
});

test("where the store reviews a login with the pod's own token, a custom audience fails and says why", async () => {
  const project = await newProject();
  const { name } = project;
  await mountKubernetesAuth(name);
  await mayReviewTokens(name, "default");
  await createRole(name, { namespace: name, authPath: name, paths: [`secret/data/${name}/*`] });
  const annotations = { secrets: await project.secret("app", { key: "value" }), "auth-path": name };
  const custom = await project.createPod({ annotations: { ...annotations, ...QUICK, "token-audience": "openbao" } });
  const pod = await project.startPod({ annotations });
  expect(await pod.read(`/mnt/secrets/${annotations.secrets}/key`)).toBe("value");
  expect(await custom.failure()).toMatch(/audience.*review|review.*audience/is);
});
