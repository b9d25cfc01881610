import { readFileSync } from "node:fs";

/** Time and randomness, injected so that days of leases run in milliseconds under test. All times are milliseconds. */
export interface Clock {
  /**
   * The time by which deadlines go. It starts as the wall clock, and follows that forwards, as after a suspension.
   * It never follows it backwards: a lease goes on running out at its source whatever our wall clock does.
   */
  now(): number;
  /** What the machine says, for times that people read or that come from another machine. */
  wallTime(): number;
  /** Calls back once `now` has reached `time`. Gives the function that cancels it. */
  at(time: number, callback: () => void): () => void;
  /** From 0 up to 1. */
  random(): number;
  /** To be saved beside deadlines, so that a later process can `catchUp`. */
  reading(): ClockReading;
  /** Moves `now` forward, if the clock that gave `earlier` must be further on by now than this one is. */
  catchUp(earlier: ClockReading): void;
}

export interface ClockReading {
  now: number;
  lead: number;
  monotonic: number;
  /** Monotonic times can be compared only within one boot of one machine. */
  boot?: string;
}

/** How far `now` is ahead of the wall clock. Whole seconds, so that it changes only when the wall clock is set back. */
export const leadOf = (clock: Clock): number => Math.round((clock.now() - clock.wallTime()) / 1000) * 1000;

interface Machine {
  wallTime(): number;
  monotonic(): number;
  boot(): string | undefined;
  /** May call back early. Gives the function that cancels it. */
  setTimer(delay: number, callback: () => void): () => void;
  random(): number;
}

export function clockOf({ wallTime, monotonic, boot, setTimer, random }: Machine): Clock {
  let offset = -Infinity;
  const clock: Clock = {
    wallTime,
    random,
    now() {
      // In this order, a pause between the two readings makes the offset too small, which the next call corrects.
      const [wall, elapsed] = [wallTime(), monotonic()];
      offset = Math.max(offset, wall - elapsed);
      return elapsed + offset;
    },
    at(time, callback) {
      const ring = (): void => {
        if (clock.now() >= time) callback();
        else cancel = setTimer(time - clock.now(), ring);
      };
      let cancel = setTimer(Math.max(0, time - clock.now()), ring);
      return () => cancel();
    },
    reading: () => ({ now: clock.now(), lead: leadOf(clock), monotonic: monotonic(), boot: boot() }),
    catchUp(earlier) {
      const [wall, elapsed] = [wallTime(), monotonic()];
      const passed = earlier.boot !== undefined && earlier.boot === boot() ? elapsed - earlier.monotonic : 0;
      offset = Math.max(offset, wall + earlier.lead - elapsed, earlier.now + passed - elapsed);
    },
  };
  return clock;
}

// Long waits are made in steps, since timers stand still while a machine is suspended, and overflow after 24 days.
const LONGEST_TIMER = 60_000;

/** The same for all processes of one boot. Not `performance.now()`, whose module takes milliseconds to load. */
export const monotonicTime = (): number => Number(process.hrtime.bigint() / 1_000_000n);

let bootId: string | undefined;

export const systemClock = clockOf({
  wallTime: () => Date.now(),
  monotonic: monotonicTime,
  random: Math.random,
  boot() {
    try {
      bootId ??= readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
    } catch {
      // Only Linux has it.
    }
    return bootId;
  },
  setTimer(delay, callback) {
    const timer = setTimeout(callback, Math.min(delay, LONGEST_TIMER));
    return () => clearTimeout(timer);
  },
});
