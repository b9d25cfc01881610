// Compiles and renders one case in a process of its own, so that the peak memory is that case's alone.
import { compileTemplate } from "../templates/index.ts";
import { growing, hostile } from "./templates-cases.js";

const values = new Map([["value", "v".repeat(64)]]);

/** As in the agent: a first pass finds the requests, and a second has their answers. */
async function run(source) {
  const template = await compileTemplate({ name: "bench", ...source });
  const answers = new Map();
  const host = {
    secret: ({ path }) => answers.get(path) ?? answers.set(path, { status: "pending" }).get(path),
    writeFile() {},
    remember: (_, make) => make().text,
  };
  while (!template.render(host)) {
    for (const path of answers.keys()) {
      answers.set(path, { status: "found", reply: new Map([["data", values]]), values, kv2: false });
    }
  }
}

async function measure(source) {
  const before = process.cpuUsage();
  const outcome = await run(source).then(
    () => "rendered",
    ({ fault }) =>
      fault.code === "MIMIR_TEMPLATE_LIMIT" ? fault.reason.replace(/.*limit of (.*)\./, "$1") : fault.code,
  );
  const { user, system } = process.cpuUsage(before);
  return { outcome, milliseconds: (user + system) / 1000, mebibytes: process.resourceUsage().maxRSS / 1024 };
}

async function compilesPerSecond() {
  const text = `{{- with secret "secret/data/app" -}}
export USER="{{ .Data.data.username }}"
export URL="postgres://{{ .Data.data.username }}:{{ .Data.data.password | urlquery }}@db/app"
{{ range $key, $value := .Data.data }}{{ $key }}={{ $value | toJSON }}
{{ end }}{{- end }}`;
  const count = 50_000;
  const start = performance.now();
  for (let done = 0; done < count; done++) await compileTemplate({ name: "bench", engine: "go", text });
  return count / ((performance.now() - start) / 1000);
}

const [name, size] = process.argv.slice(2);
const work = name ? measure(size ? growing[name].make(Number(size)) : hostile[name]()) : compilesPerSecond();
work.then((result) => console.log(JSON.stringify(result)), console.error);
