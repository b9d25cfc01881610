import { setTimeout as sleep } from "node:timers/promises";
import { admit, type Verdict } from "../admit.ts";
import { PREFIX } from "../annotations/schema.ts";
import { Findings } from "../findings.ts";
import type { Pod } from "../pod/pod.ts";
import type { Policy } from "../policy.ts";
import { MOST_LISTED, reviewOf } from "./review.ts";
import { skim } from "./skim.ts";

// Enough for V8 to optimise what runs for each container and each file, in about a third of a second of CPU.
const SIZE = 100;
const ROUNDS = 6;

// In milliseconds, before each review: enough for a probe or a real review to connect and be answered.
const PAUSE = 10;

const TEMPLATE = '{{ with secret "a/b" }}{{ .Data.key | toJSON }}{{ 1 }}{{ end }}';

// Each of these functions loads a bundle of its own.
const LOADS_BUNDLES = '{{ toYAML 1 }}{{ regexMatch "a" "a" }}{{ sprig_genCA "a" 1 }}{{ sprig_semver "1" }}';

const many = <Item>(item: (index: number) => Item): Item[] => Array.from({ length: SIZE }, (_, index) => item(index));

function podWith(prefix: string, settings: [name: string, value: string][]): Pod {
  const containers = many((index) => ({
    name: `app-${index}`,
    image: "app",
    command: ["app"],
    env: [
      { name: "PLAIN", value: "$(OTHER)" },
      { name: "SECRET", value: `mimir:a/${index}#key` },
    ],
    volumeMounts: [{ name: "data", mountPath: "/data" }],
  }));
  const annotations = Object.fromEntries(settings.map(([name, value]) => [prefix + name, value]));
  return { metadata: { annotations }, spec: { containers, resources: { limits: { cpu: "1", memory: "1Gi" } } } };
}

/**
 * Reviews pods of its own when the webhook starts. Otherwise the first large review would also pay for loading and
 * compiling the code, which can take longer than the review itself. Gives the last verdict on each pod.
 */
export async function warmUp(policy: Policy, stop?: AbortSignal): Promise<Verdict[]> {
  const pods = [
    podWith(PREFIX, [
      ["inject", "true"],
      ["secrets", many((index) => `a/${index}`).join()],
      ["on-change", "restart"],
      ["template-bundles", LOADS_BUNDLES],
      ["template-handlebars", '{{#if a}}{{secret "a/b" "key"}}{{/if}}'],
      ["engine-handlebars", "handlebars"],
      ...many((index): [string, string] => [`template-${index}`, TEMPLATE]),
    ]),
    podWith("vault.hashicorp.com/", [
      ["agent-inject", "true"],
      ["role", "app"],
      ...many((index): [string, string] => [`agent-inject-secret-${index}`, "a/b"]),
    ]),
  ];
  const verdicts: Verdict[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, pod] of pods.entries()) {
      await sleep(PAUSE);
      if (stop?.aborted) return verdicts;
      const text = skim(Buffer.from(JSON.stringify(pod)), Infinity)?.text as string;
      verdicts[index] = await admit(JSON.parse(text), policy, new Findings(MOST_LISTED));
      reviewOf("", verdicts[index]);
    }
  }
  return verdicts;
}
