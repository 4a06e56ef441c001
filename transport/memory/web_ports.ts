// Ports that need only web-standard APIs.
import type { Bls, Clock } from "../../actors/ports.ts";
import { blsFunctions } from "../../protocol/beacon/bls.ts";

export const systemClock: Clock = {
  nowMs: () => Date.now(),
  elapsedMs: () => performance.now(),
  setTimeout: (callback, delayMs) => setTimeout(callback, delayMs),
  clearTimeout: (timer) => clearTimeout(timer as number),
  // A microtask would starve the event loop, and nested timeouts are slowed to 4 ms in browsers.
  defer(callback): void {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = (): void => {
      port1.close();
      port2.close();
      callback();
    };
    port2.postMessage(undefined);
  },
};

/** Runs on the calling thread, which it blocks for milliseconds at a time. */
export const inlineBls: Bls = async (name, ...args) => {
  await new Promise<void>((resolve) => systemClock.defer(resolve));
  return (blsFunctions[name] as (...args: unknown[]) => never)(...args);
};

export function secureRandom(length: number): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(length));
}
