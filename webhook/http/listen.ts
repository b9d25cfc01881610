import type { AddressInfo } from "node:net";
import type { FastifyInstance } from "fastify";
import { MimirError, systemCode } from "../../base/errors.ts";

export interface Address {
  /** Empty to listen on every address, IPv4 and IPv6. */
  host: string;
  port: number;
}

/** Listens, and gives the bound port. `flag` is the command-line flag that an error tells the user to change. */
export async function listen(app: FastifyInstance, { host, port }: Address, flag: string): Promise<number> {
  try {
    await app.listen({ host: host || "::", port }).catch((error: unknown) => {
      const noIpv6 = !host && ["EAFNOSUPPORT", "EADDRNOTAVAIL"].includes(systemCode(error) ?? "");
      if (!noIpv6) throw error;
      return app.listen({ host: "0.0.0.0", port });
    });
  } catch (error) {
    const reason = `The webhook cannot listen there (${systemCode(error)}).`;
    throw new MimirError({ code: "MIMIR_LISTEN", place: `${host}:${port}`, reason, remedy: `Change ${flag}.` });
  }
  return (app.server.address() as AddressInfo).port;
}
