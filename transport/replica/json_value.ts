// What an operation may be. The bounds make every runtime agree on that, and let a snapshot hold it.

export const MAX_DEPTH = 64;

/** Why a value is no operation, or would not come out of JSON as it went in. */
export function flawOf(value: unknown, depth: number = 0): string | undefined {
  if (value === null || typeof value === "string" || typeof value === "boolean") return undefined;
  if (typeof value === "number") return Number.isFinite(value) ? undefined : `it holds ${value}`;
  if (typeof value !== "object") return `it holds a value of type ${typeof value}`;
  if (depth === MAX_DEPTH) return `it is nested more than ${MAX_DEPTH} deep`;
  const isArray = Array.isArray(value);
  const prototype = Object.getPrototypeOf(value);
  // Not by comparing with `Object.prototype`, of which each realm has its own.
  if (!isArray && prototype !== null && Object.getPrototypeOf(prototype) !== null) {
    return "it holds an object that is neither plain nor an array";
  }
  if (Object.hasOwn(value, "__proto__")) return "it has the key __proto__";
  for (const part of isArray ? value : Object.values(value).filter((it) => it !== undefined)) {
    const flaw = flawOf(part, depth + 1);
    if (flaw) return flaw;
  }
  return undefined;
}
