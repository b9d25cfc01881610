import { invalid, type Parser } from "../../base/values.ts";
import { quoted } from "../../base/words.ts";
import type { Findings } from "../findings.ts";
import type { Policy } from "../policy.ts";
import type { Settings } from "./settings.ts";

export const parseImage: Parser<string> = (text, place) => {
  if (/^[\w][\w./:@-]*$/.test(text.trim())) return text.trim();
  throw invalid(place, `${quoted(text)} is not an image's name.`, "Write it as REPOSITORY:TAG.");
};

/** Parses `--map-agent-image`. */
export const parseImageMapping: Parser<[named: string, used: string]> = (text, place) => {
  const [named, used, ...more] = text.split("=");
  if (named && used && more.length === 0) return [parseImage(named, place), parseImage(used, place)];
  throw invalid(place, `${quoted(text)} is not two images.`, "Write it as team/vault-curl=team/mimir-curl:1.0.");
};

/** The image that the administrator put in place of the pod's `agent-image`. A pod never runs the one that it names. */
export function mappedImage({ pod, keyOf }: Settings, { agentImages }: Policy, findings: Findings): string | undefined {
  const named = pod["agent-image"]?.trim();
  if (!named) return undefined;
  const [tagged = ""] = named.split("@", 1);
  // A colon before the last slash is that of a registry's port.
  const colon = tagged.lastIndexOf(":");
  const repository = colon > tagged.lastIndexOf("/") ? tagged.slice(0, colon) : tagged;
  const match = [named, tagged, repository].find((name) => Object.hasOwn(agentImages, name));
  if (match !== undefined) return agentImages[match];
  findings.warn({
    code: "MIMIR_ANNOTATION_IGNORED",
    place: keyOf("agent-image"),
    reason: "The agent runs from the image that the administrator chose.",
    remedy: "Remove it. If a command needs a tool from that image, ask for an entry in the chart's vault.agentImages.",
  });
  return undefined;
}
