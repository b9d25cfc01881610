import { expect, test } from "vitest";
import { readAuthConfig } from "../../plan/auth-config.ts";

const read = (type, config, more) =>
  readAuthConfig({ type, config, typePlace: "method", placeOf: (key) => `config.${key}`, ...more });

test.each([
  ["kubernetes", { role: "web", token_path: "/run/secrets/kubernetes.io/serviceaccount/token" }, undefined],
  ["jwt", { role: "web", path: "jwt", jwt_read_period: "1s", remove_jwt_after_reading: false }, undefined],
  [
    "approle",
    { role_id_file_path: "/id", secret_id_file_path: "", remove_secret_id_file_after_reading: false },
    { roleIdFile: "/id", removeSecretIdFile: false },
  ],
  [
    "cert",
    { name: "web", client_cert: "/c", client_key: "/k", reload: true },
    { name: "web", certFile: "/c", keyFile: "/k" },
  ],
  ["aws", { type: "iam", role: "web", header_value: "vault.example" }, { serverId: "vault.example" }],
  ["gcp", { type: "iam", role: "web", jwt_exp: 5, project: "p" }, { proof: "iam", jwtMinutes: 5 }],
  [
    "azure",
    { role: "web", resource: "api://vault", authenticate_from_environment: "true" },
    { resource: "api://vault", fromEnvironment: true },
  ],
])("%s is read as Vault Agent reads it, and is mounted under its own name", (type, config, method) => {
  const { auth, problems, warnings } = read(type, config);
  expect(auth).toEqual({ path: type, role: config.role ?? "", method: method && { type, ...method } });
  expect([problems, warnings]).toEqual([[], []]);
});

test.each([
  ["kubernetes", {}, "config.role", /missing/],
  ["kubernetes", { role: ["a"] }, "config.role", /one value/],
  ["jwt", { role: "web" }, "config.path", /missing/],
  ["approle", { secret_id_file_path: "/s" }, "config.role_id_file_path", /missing/],
  ["cert", { client_key: "/k" }, "config.client_key", /no client_cert/],
  ["token_file", {}, "config.token_file_path", /missing/],
  ["aws", { role: "web", type: "ec2" }, "config.type", /type iam/],
  ["aws", { role: "web", region: "evil.example/" }, "config.region", /eu-west-1/],
  ["gcp", { role: "web", type: "gce" }, "config.type", /--allow-metadata-server/],
  ["azure", { role: "web", resource: "r", client_id: "a", object_id: "b" }, "config.object_id", /one of the two/],
  ["ldap", { username: "me" }, "method", /not with "ldap".*inject: "false"/],
  ["token-file", {}, "method", /Did you mean token_file/],
])("%s with %j is refused at %s", (type, config, place, advice) => {
  const { problems, warnings } = read(type, config);
  expect(problems.map((problem) => problem.place)).toEqual([place]);
  expect(`${problems[0].reason} ${problems[0].remedy}`).toMatch(advice);
  expect(warnings).toEqual([]);
});

test("keys that hold secrets stay out of the plan's settings and out of messages", () => {
  const { secrets, ...rest } = read("aws", { role: "web", access_key: "hush-1", secret_key: "hush-2", x: "hush-3" });
  expect(secrets.map(({ variable, value }) => [variable, value])).toEqual([
    ["AWS_ACCESS_KEY_ID", "hush-1"],
    ["AWS_SECRET_ACCESS_KEY", "hush-2"],
  ]);
  expect(JSON.stringify(rest)).not.toContain("hush");
});
