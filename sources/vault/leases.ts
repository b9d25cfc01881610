import { numberAt } from "../../base/json.ts";
import { failedWith } from "../source-error.ts";
import type { Call, VaultClient } from "./client.ts";

/** Gives the milliseconds granted, which near the lease's maximum are fewer than asked for. */
export async function renewLease(client: VaultClient, id: string, length: number, call: Call): Promise<number> {
  const reply = await client.write("sys/leases/renew", { lease_id: id, increment: Math.round(length / 1000) }, call);
  return (numberAt(reply, "lease_duration") ?? 0) * 1000;
}

/** False if Vault no longer has the lease. */
export async function leaseExists(client: VaultClient, id: string, call: Call): Promise<boolean> {
  try {
    await client.write("sys/leases/lookup", { lease_id: id }, call);
    return true;
  } catch (error) {
    if (failedWith(error, "rejected") && error.status === 400) return false;
    throw error;
  }
}
