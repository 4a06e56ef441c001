/** Bytes that are not the encoding of any value. */
export class DecodeError extends Error {
  override name = "DecodeError";
}

/** A proof, a certificate or a signature that does not show what it claims. */
export class ProofError extends Error {
  override name = "ProofError";
}

/** Throws when the program's own logic is at fault. Never use it on outside input. */
export function invariant(condition: unknown, claim: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${claim}`);
}

/** Going on could split the log or sign twice. No restart is tried: the validator stops. */
export class SafetyError extends Error {
  override name = "SafetyError";
}

/** As `invariant`, for a claim that safety rests on. No peer's input may be able to break it. */
export function safetyInvariant(condition: unknown, claim: string): asserts condition {
  if (!condition) throw new SafetyError(`broken safety invariant: ${claim}`);
}

/** A value that the program's own logic has made sure of. */
export function present<T>(value: T | undefined, claim: string): T {
  invariant(value !== undefined, claim);
  return value;
}

/** Runs a check of outside input; gives `undefined` where that input is malformed or false. */
export function unlessInvalid<T>(check: () => T): T | undefined {
  try {
    return check();
  } catch (error) {
    if (error instanceof DecodeError || error instanceof ProofError) return undefined;
    throw error;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
