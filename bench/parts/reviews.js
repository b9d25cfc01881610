import { once } from "node:events";
import { request } from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { reviewBody, WORST_PODS } from "../../test/support/worst-reviews.js";
import { heading, line } from "./figures.js";
import { cpuOf } from "./image.js";

const MOST_MILLISECONDS = 250;

async function post(url, body) {
  const options = { method: "POST", headers: { "content-type": "application/json" }, rejectUnauthorized: false };
  const [reply] = await once(request(url, options).end(body), "response");
  const { response } = JSON.parse(await text(reply));
  if (reply.statusCode !== 200) throw new Error(`${url} answered ${reply.statusCode}`);
  return response;
}

/** Waits for the threads that compile and collect garbage, so that their work counts towards the review before it. */
async function settledCpu(child) {
  for (let before = -Infinity; ; await sleep(40)) {
    const now = cpuOf(child);
    if (now - before < 1) return now;
    before = now;
  }
}

/** `start` gives a new webhook, so that each input is once the first review of its process. */
export async function reviews(start, only = new RegExp(process.env.REVIEWS ?? "")) {
  heading(
    "CPU for one review",
    "Size",
    "Answer",
    "/mutate, cold",
    "/mutate",
    "/validate",
    `Over ${MOST_MILLISECONDS} ms`,
  );
  for (const [name, build] of Object.entries(WORST_PODS).filter(([name]) => only.test(name))) {
    const [pod, { child, url }] = [await build(), await start()];
    const [costs, answers] = [[], []];
    for (const route of ["/mutate", "/mutate", "/validate"]) {
      const [body, before] = [reviewBody(route, pod), await settledCpu(child)];
      answers.push(await post(new URL(route, url), body));
      costs.push((await settledCpu(child)) - before);
    }
    child.kill("SIGKILL");
    const answer = answers[0].allowed ? "admitted" : /MIMIR_\w+/.exec(answers[0].status.message)[0];
    const size = `${Math.ceil(reviewBody("/mutate", pod).length / 1024)} KiB`;
    const missed = Math.max(...costs) > MOST_MILLISECONDS ? "MISSED" : "";
    line(name, size, answer, ...costs.map((cost) => `${Math.round(cost)} ms`), missed);
  }
}
