import { expect, test } from "vitest";
import { clockOf, leadOf } from "../../base/clock.ts";

const [SECOND, HOUR] = [1000, 3_600_000];
const NOON = Date.UTC(2030, 0, 1, 12);

/** A machine whose two clocks a test moves by hand. Each `start` is a new process on it. */
function machine({ boot = "first", wall = NOON, monotonic = 5 * SECOND } = {}) {
  const state = { wall, monotonic };
  return Object.assign(state, {
    start: () => clockOf({ wallTime: () => state.wall, monotonic: () => state.monotonic, boot: () => boot }),
    pass: (time) => Object.assign(state, { wall: state.wall + time, monotonic: state.monotonic + time }),
    step: (time) => Object.assign(state, { wall: state.wall + time }),
  });
}

test("time goes on through a step back, and jumps with a suspension", () => {
  const node = machine();
  const clock = node.start();
  expect(clock.now()).toBe(NOON);
  node.step(-HOUR).pass(SECOND);
  expect([clock.now(), leadOf(clock)]).toEqual([NOON + SECOND, HOUR]);
  node.step(3 * HOUR);
  expect([clock.now(), leadOf(clock)]).toEqual([NOON + 2 * HOUR + SECOND, 0]);
});

test("a later process on the same machine sees through a step that came while none ran", () => {
  const node = machine();
  const reading = node.start().reading();
  node.pass(SECOND).step(-HOUR).pass(SECOND);
  const clock = node.start();
  clock.catchUp(reading);
  expect(clock.now()).toBe(NOON + 2 * SECOND);
});

test.each([
  ["agrees", 0, NOON + SECOND],
  ["is behind", -HOUR, NOON],
  ["is ahead", HOUR, NOON + HOUR + SECOND],
])(
  "on another machine whose clock %s, its uptime counts for nothing and time does not go back",
  (_, error, expected) => {
    const reading = machine().start().reading();
    const clock = machine({ boot: "other", wall: NOON + SECOND + error, monotonic: 1000 * HOUR }).start();
    clock.catchUp(reading);
    expect(clock.now()).toBe(expected);
  },
);

test("a clock that was wrong and then corrected hands its deadlines to another machine unharmed", () => {
  const node = machine({ wall: NOON + HOUR });
  const first = node.start();
  const deadline = first.now() + 10 * SECOND;
  node.step(-HOUR);
  const clock = machine({ boot: "other", wall: NOON + 4 * SECOND }).start();
  clock.catchUp(first.reading());
  expect(deadline - clock.now()).toBe(6 * SECOND);
});
