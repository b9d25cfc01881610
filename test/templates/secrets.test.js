import { describe, expect, test } from "vitest";
import { parseJson } from "../../base/json.ts";
import { inspectTemplate } from "../../templates/inspect.ts";
import { errorOf, MemoryHost, render } from "./memory-host.js";

const inApp = (text) => `{{ with secret "secret/app" }}{{ $d := .Data.data }}${text}{{ end }}`;

function hostReplying(json) {
  const reply = parseJson(json);
  const answer = { status: "found", reply, values: reply.get("data") ?? new Map(), kv2: false };
  return { secret: () => answer };
}

test("a key is read alike from KV v1 and v2", async () => {
  expect(await render('{{ secret "api/keys/stripe" "secret_key" }} {{ secret "secret/app" "api-key" }}')).toBe(
    "sk_demo k-123",
  );
});

test("arguments with = make a write, trimmed as Vault Agent trims them", async () => {
  const host = new MemoryHost();
  const text = '{{ (secret "pki/issue/web" " common_name = é.test " "" "ip_sans=" "__proto__=a=b").Data.common_name }}';
  expect(await render(text, { host })).toBe("é.test");
  const data = JSON.parse('{"common_name":"é.test","ip_sans":"","__proto__":"a=b"}');
  expect(host.asked).toEqual([{ kind: "write", path: "pki/issue/web", data }]);
});

test("a path goes to the host as it was typed", async () => {
  const host = new MemoryHost();
  await render('{{ secret "/secret/datasets/x?version=1" "value" }}', { host });
  expect(host.asked).toEqual([{ kind: "read", path: "/secret/datasets/x?version=1" }]);
});

test("a lease and a login show under Vault Agent's names", async () => {
  const host = hostReplying(
    '{"lease_id":"db/1","lease_duration":60,"renewable":true,"warnings":["w"],"auth":{"client_token":"t","policies":["p"],"metadata":{"a":"b"}}}',
  );
  const text =
    "{{ .LeaseID }} {{ .LeaseDuration }} {{ .Renewable }} {{ .Warnings }} {{ .Auth.ClientToken }} {{ .Auth.Policies }} {{ .Auth.Metadata.a }}";
  expect(await render(`{{ with secret "p" }}${text}{{ end }}`, { host })).toBe("db/1 60 true [w] t [p] b");
});

test("numbers keep every digit, in both engines", async () => {
  const host = hostReplying('{"data":{"id":12345678,"big":123456789012345678901,"price":1.50}}');
  const expected = "12345678 123456789012345678901 1.50";
  expect(await render('{{ secret "p" "id" }} {{ secret "p" "big" | toJSON }} {{ secret "p" "price" }}', { host })).toBe(
    expected,
  );
  const handlebars = '{{secret "p" "id"}} {{secret "p" "big"}} {{secret "p" "price"}}';
  expect(await render(handlebars, { host, engine: "handlebars" })).toBe(expected);
});

test("a secret that is due for deletion later still renders", async () => {
  const host = hostReplying('{"data":{"data":{"k":"v"},"metadata":{"deletion_time":"2999-01-01T00:00:00Z"}}}');
  expect(await render('{{ (secret "p").Data.data.k }}', { host })).toBe("v");
});

test("a template that changes a secret's map does not change what the next render sees", async () => {
  const host = new MemoryHost();
  const text = inApp('{{ $d.username }}{{ $_ := set $d "username" "x" }}{{ $d.username }}');
  expect([await render(text, { host }), await render(text, { host })]).toEqual(["webappx", "webappx"]);
});

test("a certificate and its key come from one write, each ending in a newline", async () => {
  const issued = { certificate: "CERT", private_key: "KEY", issuing_ca: "CA", ca_chain: ["CA", "ROOT"] };
  const host = new MemoryHost({ "pki/issue/web": issued });
  const call = 'pkiCert "pki/issue/web" "common_name=a"';
  const text = `{{ with ${call} }}{{ .Cert }}{{ .CA }}{{ range .CAChain }}+{{ . }}{{ end }}{{ end }}{{ (${call}).Data.Key }}`;
  expect(await render(text, { host })).toBe("CERT\nCA\n+CA\n+ROOT\nKEY\n");
  expect(host.asked).toEqual([{ kind: "write", path: "pki/issue/web", data: { common_name: "a" } }]);
  expect((await errorOf('{{ pkiCert "api/keys/stripe" }}')).message).toContain("no certificate");
});

test("secretOr excuses a missing path or key, and nothing else", async () => {
  const text =
    '{{ secretOr "secret/none" "k" "a" }}{{ secretOr "secret/app" "none" 2 }}[{{ secretOr "secret/app" "empty" "c" }}]';
  expect(await render(text)).toBe("a2[]");
  expect((await errorOf('{{ secretOr "denied/x" "k" "a" }}')).code).toBe("MIMIR_DENIED");
  expect((await errorOf('{{ secrets "denied/x" }}')).code).toBe("MIMIR_DENIED");
});

test("a failed read is reported at its line, with the store's path and remedy", async () => {
  expect((await errorOf('a\n  {{ secret "denied/x" "k" }}')).fault).toMatchObject({
    code: "MIMIR_DENIED",
    place: "t:2:3",
    reason: "denied/x: Denied.",
    remedy: "Check denied/x.",
  });
});

const inspect = (text) => inspectTemplate({ name: "t", engine: "go", text });

test("the requests that need no rendering are known from the text", async () => {
  const template = await inspect(
    '{{ if false }}{{ secret "a" "k" }}{{ end }}{{ "a" | secret }}{{ secretOr "b" "k" 1 }}{{ secrets "c" }}' +
      '{{ define "t" }}{{ pkiCert "d" "x=y" }}{{ end }}{{ secret (env "P") }}{{ secret "e" "x=y" "oops" }}',
  );
  expect(template.literalRequests()).toEqual([
    { kind: "write", path: "d", data: { x: "y" } },
    { kind: "read", path: "a" },
    { kind: "read", path: "b" },
    { kind: "list", path: "c" },
  ]);
});

test("the access that a template needs is known from the text, even where arguments are computed", async () => {
  const calls = [
    'secret ("a") "k"',
    'secret "b" (env "K")',
    'secret "c" (printf "name=%s" "n")',
    'secretOr (env "P") "k" 1',
    '"d" | secrets',
    'pkiCert "e"',
    'secrets ""',
  ];
  const template = await inspect(calls.map((call) => `{{ ${call} }}`).join("\n"));
  expect(template.requiredAccess()).toEqual([
    { kind: "read", path: "a", key: "k", mayWrite: false, place: "t:1:1" },
    { kind: "read", path: "b", mayWrite: true, place: "t:2:1" },
    { kind: "write", path: "c", place: "t:3:1" },
    { kind: "read", optional: true, place: "t:4:1" },
    { kind: "list", path: "d", optional: true, place: "t:5:1" },
    { kind: "write", path: "e", place: "t:6:1" },
  ]);
});

describe("a missing key", () => {
  test("names the path and the keys that exist", async () => {
    const host = new MemoryHost({ "database/creds/webapp": { username: "u", password: "p" } });
    const error = await errorOf('host={{ secret "database/creds/webapp" "host" }}', {
      host,
      name: "database.conf.tmpl",
    });
    expect(error.message).toContain(
      'MIMIR_KEY_MISSING database.conf.tmpl:1:6: database/creds/webapp has no key "host". Its keys are password and username.',
    );
  });

  test.for([
    ["{{ $d.none }}", "<no value>"],
    ['{{ index $d "none" }}', "<no value>"],
    ["{{ $x := $d.none }}{{ $x.deeper }}", "<no value>"],
    ["{{ $d.none | html }}", "&lt;no value&gt;"],
    ['{{ printf "%v %s" $d.none $d.none }}', "<nil> %!s(<nil>)"],
    ["{{ print $d.none }}", "<nil>"],
    ["{{ list $d.none }}", "[<nil>]"],
    ['{{ dict "k" $d.none | toJSON }}', '{"k":null}'],
    ["{{ $d.none | toYAML }}", "null"],
    ["{{ $d.none | quote }}", ""],
    ['{{ scratch.Get "none" }}', "<no value>"],
    ['{{ secret "secret/odd" "nothing" }}', "<no value>"],
  ])("fails %s, or gives Vault Agent's output with a warning", async ([text, vaultAgent]) => {
    const strict = await errorOf(inApp(text));
    expect(strict.code).toBe("MIMIR_KEY_MISSING");
    const warnings = [];
    expect(await render(inApp(text), { onMissingKey: (error) => warnings.push(error.message) })).toBe(vaultAgent);
    expect(warnings).toEqual([strict.message]);
  });

  test("may be tested", async () => {
    const text =
      '{{ if $d.none }}a{{ end }}{{ with $d.none }}b{{ end }}{{ or $d.none "c" }}{{ or (secret "secret/app" "none") "d" }}';
    expect(await render(inApp(text))).toBe("cd");
  });

  test("is not a key that holds null", async () => {
    expect(await render('{{ secret "secret/odd" "nothing" | toJSON }}')).toBe("null");
  });

  test("warns once for a place in a loop", async () => {
    const warnings = [];
    await render(inApp("{{ range 500 }}{{ $d.none }}{{ end }}"), { onMissingKey: (error) => warnings.push(error) });
    expect(warnings).toHaveLength(1);
  });
});
