import type { AuthSettings } from "./settings.ts";

type AuthPath = Pick<AuthSettings, "path">;

/** The auth method's path in the API: `auth/kubernetes`, or `admin/auth/kubernetes`. */
export const authMountOf = ({ path }: AuthPath): string => (path.startsWith("/") ? path.slice(1) : `auth/${path}`);

/** The namespace that the auth path names, below the client's own. The token and its policies belong to it. */
export const loginNamespaceOf = ({ path }: AuthPath): string | undefined => /^\/(.+?)\/auth\//.exec(path)?.[1];

/**
 * `a/auth/b` is the mount `b` of the namespace `a`, but can also be the name of a mount. Where there is no such
 * namespace or mount Vault answers 403, and the second meaning is then tried.
 */
export async function atAuthMount<Reply>(
  auth: AuthPath,
  isDenial: (error: unknown) => boolean,
  logIn: (mount: string) => Promise<Reply>,
): Promise<Reply> {
  try {
    return await logIn(authMountOf(auth));
  } catch (error) {
    if (!loginNamespaceOf(auth) || !isDenial(error)) throw error;
    return logIn(`auth${auth.path}`).catch(() => Promise.reject(error));
  }
}
