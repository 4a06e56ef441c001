import type { LogFields, LogLevel } from "../../actors/ports.ts";
import { printable, withoutLogins } from "./text.ts";

const MAX_FIELD_LENGTH = 1000;

function textLine(time: string, level: LogLevel, message: string, fields: LogFields): string {
  const pairs = Object.entries(fields).map(([name, value]) =>
    ` ${name}=${/^[\w.:/,-]+$/.test(`${value}`) ? value : JSON.stringify(value)}`
  );
  return `${time} ${level.toUpperCase().padEnd(5)} ${message}${pairs.join("")}`;
}

export function lineOf(
  format: "text" | "json",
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
