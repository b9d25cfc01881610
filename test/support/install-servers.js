import { pinnedOpenBao } from "../../cli/openbao/install.ts";

export default async function installServers() {
  await pinnedOpenBao((cache) => console.error(`Installing OpenBao into ${cache} (once)...`));
}
