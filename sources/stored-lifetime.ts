import type { Lifetime } from "./lifetime.ts";

/** A Lifetime as saved state has it. Released versions have written these names, so they never change. */
export interface StoredLifetime {
  length: number;
  endsAt: number;
  renewable: boolean;
  dueAt: number;
}

export function storeLifetime({ length, endsAt, renewable, dueAt }: Lifetime): StoredLifetime {
  return { length, endsAt, renewable, dueAt };
}

export function loadLifetime({ length, endsAt, renewable, dueAt }: StoredLifetime): Lifetime {
  return { length, endsAt, renewable, dueAt };
}
