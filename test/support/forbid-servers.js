// Runs before each unit test file. OpenBao and PostgreSQL are caught too, since their ports are found by listening.
import { Server } from "node:net";

Server.prototype.listen = () => {
  throw new Error("A unit test may start no server. Move it to a folder that is not in UNIT, in vitest.config.js.");
};
