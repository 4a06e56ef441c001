// The clock, the cryptography and the log in workerd, which has no threads and compiles no WebAssembly
// at run time.
import type { Bls, Clock, Logger } from "../../actors/ports.ts";
import { blsFunctions } from "../../protocol/beacon/bls.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { pause } from "../../transport/timing/pause.ts";
import { hashSingly, nativeCrypto } from "../crypto/native_crypto.ts";
import { lineOf } from "../io/log_line.ts";

export const objectCrypto: Crypto = { ...nativeCrypto, sha256Each: hashSingly };

/** `performance.now` is the wall clock there, so a step back is left out by hand. */
export function objectClock(): Clock {
  let [lastMs, elapsedMs] = [Date.now(), 0];
  return {
    nowMs: () => Date.now(),
    elapsedMs(): number {
      const nowMs = Date.now();
      elapsedMs += Math.max(0, nowMs - lastMs);
      lastMs = nowMs;
      return elapsedMs;
    },
    setTimeout: (callback, delayMs) => setTimeout(callback, delayMs),
    clearTimeout: (timer) => clearTimeout(timer as number),
    defer: (callback) => void setTimeout(callback, 0),
  };
}

/** One call at a time, each in a turn of its own, so that the actors and the other lane get theirs. */
export function blsLane(): Bls {
  let last: Promise<unknown> = Promise.resolve();
  return (name, ...args) => {
    const result = last.then(() => pause(1))
      .then(() => (blsFunctions[name] as (...args: unknown[]) => never)(...args));
    last = result.catch(() => {});
    return result;
  };
}

export const consoleLogger: Logger = (level, message, fields = {}) => {
  if (level !== "debug") console[level](lineOf("json", level, message, fields));
};
