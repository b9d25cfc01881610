export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

type Write = (fields: object, message: string) => void;

/** The part of pino's interface that we use, so that the agent can log without loading pino. */
export type Log = Record<Exclude<LogLevel, "trace">, Write>;
