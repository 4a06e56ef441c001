import type { LogFields, Logger, LogLevel } from "../actors/ports.ts";
import type { Config } from "./config.ts";
import { printable } from "./text.ts";

const LEVELS: readonly LogLevel[] = ["debug", "info", "warn", "error"];
const MAX_FIELD_LENGTH = 1000;

function textLine(time: string, level: LogLevel, message: string, fields: LogFields): string {
  const pairs = Object.entries(fields).map(([name, value]) =>
    ` ${name}=${/^[\w.:/,-]+$/.test(`${value}`) ? value : JSON.stringify(value)}`
  );
  return `${time} ${level.toUpperCase().padEnd(5)} ${message}${pairs.join("")}`;
}

/** One line for each record, with `context` among its fields. */
export function createLogger(
  { logLevel, logFormat }: Pick<Config, "logLevel" | "logFormat">,
  context: LogFields = {},
  write: (line: string) => void = (line) => console.error("%s", line),
): Logger {
  const lowest = LEVELS.indexOf(logLevel);
  return (level, message, given) => {
    if (LEVELS.indexOf(level) < lowest) return;
    const fields = Object.fromEntries(
      Object.entries({ ...context, ...given }).filter(([, value]) => value !== undefined).map((
        [name, value],
      ) => [name, typeof value === "string" ? value.slice(0, MAX_FIELD_LENGTH) : value]),
    );
    const head = { time: new Date().toISOString(), level, message };
    write(printable(
      logFormat === "json"
        ? JSON.stringify(Object.assign({ ...head }, fields, head))
        : textLine(head.time, level, message, fields),
    ));
  };
}
