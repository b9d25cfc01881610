import { get, kubectl, until } from "./commands.js";
import { IN_NAMESPACE } from "./mimir.js";

/** The chart's `operator` or `csi`. */
export function component(name) {
  const selector = `--selector=app.kubernetes.io/component=${name}`;
  const pods = async () => (await get("pods", IN_NAMESPACE, selector)).items;
  const isReady = ({ metadata, status }) => !metadata.deletionTimestamp && status.containerStatuses?.[0].ready;
  const ready = () =>
    until(`the ${name} pods`, async () => {
      const all = await pods();
      return all.length > 0 && all.every(isReady);
    });
  return {
    pods,
    ready,
    logs: () => kubectl("logs", IN_NAMESPACE, selector, "--tail=-1"),
    async restart() {
      await kubectl("delete", "pods", IN_NAMESPACE, selector);
      await ready();
    },
  };
}
