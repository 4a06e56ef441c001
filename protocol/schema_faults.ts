// What is wrong with a piece of JSON, in plain words. They name a key, but never its value, which
// could be a secret.
import type { z } from "zod";

const MAX_FAULTS = 8;
const KINDS: Record<string, string> = {
  array: "a list",
  boolean: "true or false",
  int: "a whole number",
  number: "a number",
  object: "an object",
  record: "an object",
  string: "text in quotes",
};

function bound(origin: string, side: string, limit: number | bigint): string {
  const unit = { array: "item", string: "character" }[origin];
  if (!unit) return `must be ${side} ${limit}`;
  return `must have ${side} ${limit} ${unit}${limit === 1 ? "" : "s"}`;
}

/** Words for a fault that its schema has none for. They follow the key's name. */
function wordsFor(issue: z.core.$ZodRawIssue): string {
  if (issue.input === undefined) return "is missing";
  switch (issue.code) {
    case "invalid_type":
      return `must be ${KINDS[issue.expected] ?? issue.expected}`;
    case "invalid_value":
      return `must be ${issue.values.map((value) => JSON.stringify(value)).join(" or ")}`;
    case "too_small":
      return bound(issue.origin, issue.inclusive ? "at least" : "above", issue.minimum);
    case "too_big":
      return bound(issue.origin, issue.inclusive ? "at most" : "below", issue.maximum);
    default:
      return "is not valid";
  }
}

/** The checked value, or its faults. */
export function checkSchema<T>(
  schema: z.ZodType<T>,
  json: unknown,
): { value: T } | { faults: string } {
  const result = schema.safeParse(json, { error: wordsFor });
  if (result.success) return { value: result.data };
  const faults = result.error.issues.slice(0, MAX_FAULTS).map((issue) => {
    const at = (...keys: PropertyKey[]): string => `"${[...issue.path, ...keys].join(".")}"`;
    if (issue.code === "unrecognized_keys") {
      return `unknown key ${issue.keys.slice(0, MAX_FAULTS).map((key) => at(key)).join(", ")}`;
    }
    return issue.path.length > 0 ? `${at()} ${issue.message}` : issue.message;
  });
  return { faults: faults.join("; ") };
}
