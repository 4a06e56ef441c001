import type { Retention } from "../../actors/store/retention.ts";
import { MiB } from "../../protocol/bytes.ts";

const LEAST_BYTES = MiB;
const LEAST_AGE_MS = 1000;

const BYTES = new Map<string, number>([
  ["b", 1],
  ...["k", "m", "g", "t", "p"].flatMap((prefix, i): [string, number][] => [
    [`${prefix}b`, 1000 ** (i + 1)],
    [`${prefix}ib`, 1024 ** (i + 1)],
    [`${prefix}i`, 1024 ** (i + 1)],
  ]),
  ["g", 1000 ** 3],
  ["t", 1000 ** 4],
]);

const SECONDS = new Map<string, number>(
  ([
    ["s sec secs second seconds", 1],
    ["min mins minute minutes", 60],
    ["h hr hrs hour hours", 3600],
    ["d day days", 86_400],
    ["w week weeks", 7 * 86_400],
    ["y year years", 365 * 86_400],
  ] as const).flatMap(([names, seconds]) => names.split(" ").map((name) => [name, seconds])),
);

/** Reads a size or an age. The error's message says what is wrong with the text. */
export function parseRetention(text: string): Retention {
  const [, digits, written = ""] = /^\s*(\d{1,15}(?:\.\d+)?)\s*([a-z]+)\s*$/i.exec(text) ?? [];
  // A wrong guess would delete entries.
  if (written === "M") throw new Error("has the unit M, which is unclear: write MB, MiB or min");
  const unit = written === "m" ? "min" : written.toLowerCase();
  const bytes = Math.floor(Number(digits) * (BYTES.get(unit) ?? NaN));
  const ageMs = Math.floor(1000 * Number(digits) * (SECONDS.get(unit) ?? NaN));
  if (bytes >= LEAST_BYTES) return { bytes };
  if (ageMs >= LEAST_AGE_MS) return { ageMs };
  if (bytes >= 0 || ageMs >= 0) throw new Error("must be at least 1MiB, or 1s");
  throw new Error("must be a size such as 16MiB or 500GB, or an age such as 30d, 12h, 5min or 90s");
}
