import { pinnedOpenBao } from "../../cli/openbao/install.ts";
import { postgresBinaries } from "./postgres.js";

export default async function installServers() {
  await pinnedOpenBao((cache) => console.error(`Installing OpenBao into ${cache} (once)...`));
  postgresBinaries();
}
