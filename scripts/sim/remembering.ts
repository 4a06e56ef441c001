import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import type { BlsFunctions } from "../../protocol/beacon/bls.ts";

function plain(_key: string, value: unknown): unknown {
  if (value instanceof Uint8Array) return nativeCrypto.hash([value]);
  if (value instanceof Map) return [...value];
  return typeof value === "bigint" ? `${value}` : value;
}

/** The functions are pure and every validator checks the same things, so each is worked out once. */
export function remembering(functions: BlsFunctions): BlsFunctions {
  const results = new Map<string, unknown>();
  const entries = Object.entries(functions).map(([name, compute]) => [name, (...args: never[]) => {
    const key = JSON.stringify([name, args], plain);
    if (!results.has(key)) results.set(key, (compute as (...args: never[]) => unknown)(...args));
    return structuredClone(results.get(key));
  }]);
  return Object.fromEntries(entries);
}
