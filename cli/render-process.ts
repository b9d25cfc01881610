// The child process in which the operator and the CSI provider do costly work: see controller/render/render-process.ts.
import { COMPILE_TASK, PASS_TASK } from "../controller/render/pass.ts";
import { perform, type Task, type TaskRequest, unguarded } from "../controller/render/task.ts";
import { OBJECTS_TASK } from "../csi/objects.ts";

const TASKS: Task<unknown, unknown>[] = [COMPILE_TASK, PASS_TASK, OBJECTS_TASK];

process.on("message", async ({ name, input }: TaskRequest) => {
  const task = TASKS.find((each) => each.name === name) as Task<unknown, unknown>;
  process.send?.(await perform(task, input, unguarded));
});
