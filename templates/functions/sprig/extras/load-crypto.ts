/** Set once a template that needs it has been compiled. */
export let crypto: typeof import("../../../crypto/index.ts");

/** The traits of a function that calls `crypto`. Its result is a key, or is made with one. */
export const usesCrypto = {
  sensitive: true,
  async prepare(): Promise<void> {
    crypto = await import("../../../crypto/index.ts");
  },
};
