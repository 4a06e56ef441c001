import type { LogFields, Logger, LogLevel } from "../../actors/ports.ts";
import type { Config } from "../home/config.ts";
import { errorSink } from "./sink.ts";
import { printable, withoutLogins } from "./text.ts";

const LEVELS: readonly LogLevel[] = ["debug", "info", "warn", "error"];
const MAX_FIELD_LENGTH = 1000;

function textLine(time: string, level: LogLevel, message: string, fields: LogFields): string {
  const pairs = Object.entries(fields).map(([name, value]) =>
    ` ${name}=${/^[\w.:/,-]+$/.test(`${value}`) ? value : JSON.stringify(value)}`
  );
  return `${time} ${level.toUpperCase().padEnd(5)} ${message}${pairs.join("")}`;
}

function lineOf(
  format: Config["logFormat"],
  level: LogLevel,
  message: string,
  given: LogFields,
): string {
  const fields = Object.fromEntries(
    Object.entries(given).filter(([, value]) => value !== undefined).map(([name, value]) => [
      name,
      typeof value === "string" ? withoutLogins(value).slice(0, MAX_FIELD_LENGTH) : value,
    ]),
  );
  const head = { time: new Date().toISOString(), level, message };
  return printable(
    format === "json"
      ? JSON.stringify(Object.assign({ ...head }, fields, head))
      : textLine(head.time, level, message, fields),
  );
}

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
