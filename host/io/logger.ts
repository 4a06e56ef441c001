import type { LogFields, Logger, LogLevel } from "../../actors/ports.ts";
import type { Config } from "../home/config.ts";
import { lineOf } from "./log_line.ts";
import { errorSink } from "./sink.ts";

const LEVELS: readonly LogLevel[] = ["debug", "info", "warn", "error"];

/** One line for each record, with `context` among its fields; by default on standard error. */
export function createLogger(
  { logLevel, logFormat }: Pick<Config, "logLevel" | "logFormat">,
  context: LogFields = {},
  write: (line: string) => void = errorSink.write,
): Logger {
  const lowest = LEVELS.indexOf(logLevel);
  if (write === errorSink.write) {
    errorSink.gapLine = (count) =>
      lineOf(logFormat, "warn", "log lines were dropped", { ...context, count });
  }
  return (level, message, fields) => {
    if (LEVELS.indexOf(level) < lowest) return;
    write(lineOf(logFormat, level, message, { ...context, ...fields }));
  };
}

/** An application's logger, whose failure must not become the validator's. */
export function guarded(logger: Logger): Logger {
  return (level, message, fields) => {
    const drop = (): void => void errorSink.dropped++;
    try {
      Promise.resolve(logger(level, message, fields)).catch(drop);
    } catch {
      drop();
    }
  };
}
