// Pods that once held the webhook for seconds. Both are refused, and both fit within the API server's limits.
import { podWith } from "./admission.js";

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A name as long as a container's may be. */
export const longName = (letter, index) => `${index}`.padStart(63, letter);

/** `containers` lists as many names as the pod has containers, and each is wrong. */
export const manyUnknownContainers = (count = 500) =>
  podWith(
    { secrets: "secret/app", containers: times(count, (index) => longName("b", index)).join() },
    { containers: times(count, (index) => ({ name: longName("a", index), image: "app:1" })) },
  );

/** Many inline templates, and as many `perms-NAME` that name none of them. */
export const manyStraySettings = (count = 1000) =>
  podWith(
    Object.fromEntries([
      ...times(count, (index) => [`template-aaaaaaaa${index}`, "x"]),
      ...times(count, (index) => [`perms-bbbbbbbbbb${index}`, "0400"]),
    ]),
  );
