import { readFileSync } from "node:fs";
import { join } from "node:path";
import { terminationSignal } from "../../base/signals.ts";
import { VOLUMES } from "../../webhook/patch/volumes.ts";
import { admitThroughWebhook } from "./admission.ts";
import { chooseBackdrop } from "./backends.ts";
import { DATABASE, POD, ROTATED, TEMPLATES } from "./example.ts";
import { LocalPod } from "./local-pod.ts";
import { Stage } from "./stage.ts";

export async function runDemo(): Promise<void> {
  const stage = new Stage(terminationSignal());
  try {
    await play(stage);
  } finally {
    await stage.cleanUp();
  }
  stage.say("Stopped everything and removed its files.");
}

async function play(stage: Stage): Promise<void> {
  const backdrop = await chooseBackdrop(stage);
  const pod = new LocalPod(await admitThroughWebhook(stage, POD, backdrop), {
    root: stage.folder,
    mimir: stage.mimir,
    reviewer: backdrop.reviewer,
    configMaps: { "webapp-templates": TEMPLATES },
  });
  const agent = await backdrop.deliver(pod);
  const config = (): string => readFileSync(join(pod.volume(VOLUMES.secrets), "database.conf"), "utf8");
  stage.say("The template is rendered to /mnt/secrets/database.conf:", config());

  const app = await stage.succeed("the app", pod.start("app"));
  stage.say("A legacy shell app sources /mnt/secrets/secrets.env, and prints:", app.stdout);

  await backdrop.rotate();
  stage.say(`Rotated the password at ${DATABASE}.`);
  await stage.until("the rotation", agent, () => config().includes(ROTATED.password));
  stage.say("The agent swapped the files, with no restart. database.conf is now:", config());
  await agent.stop();
}
