import { parseStoreAddress } from "../../base/store-values.ts";
import { invalid, type Parser } from "../../base/values.ts";

export interface LocalAddress {
  address: string;
  /** The Unix socket that stands for `address`. */
  socketPath?: string;
}

/** A store's address, or `unix://PATH`, over which the `vault` command speaks plain HTTP to the host `localhost`. */
export const parseLocalAddress: Parser<LocalAddress> = (text, place) => {
  if (!/^\s*unix:/i.test(text)) return { address: parseStoreAddress(text, place) };
  const [, socketPath] = /^unix:\/\/(.+)$/i.exec(text.trim()) ?? [];
  if (socketPath) return { address: "http://localhost", socketPath };
  throw invalid(place, "It names no socket.", "Write it as unix:///PATH.");
};
