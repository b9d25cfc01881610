import type { Transport } from "../../sources/http/transport.ts";
import { transportFrom } from "../vault-client/connection.ts";
import { trustFrom } from "../vault-client/trust.ts";
import { storeAt, VaultVariables } from "../vault-client/variables.ts";

interface Store {
  address: string;
  caCert?: string;
}

/**
 * The variables of the `vault` and `bao` commands say how this machine reaches a store. They may hold credentials, so
 * they apply only to the store that they name or, if they name none, to the one in the `flags`.
 */
export function transportTo({ address, caCert }: Store, flags: Partial<Store>, env: NodeJS.ProcessEnv): Transport {
  const foreign = ["VAULT_", "BAO_"].filter((prefix) => {
    const named = storeAt(env[`${prefix}ADDR`] || env.VAULT_ADDR || env.BAO_ADDR);
    return (named || flags.address) !== address;
  });
  const own = Object.entries(env).filter(([name]) => !foreign.some((prefix) => name.startsWith(prefix)));
  const variables = new VaultVariables(Object.fromEntries(own), address);
  if (flags.caCert !== undefined) return transportFrom(variables, { address }, { caCert: flags.caCert });
  const trust = trustFrom(variables);
  return transportFrom(variables, { address }, { ...trust, caCert: [caCert, trust.caCert].join("") });
}
