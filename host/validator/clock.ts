import { setImmediate } from "node:timers";
import type { Clock } from "../../actors/ports.ts";

export const hostClock: Clock = {
  nowMs: () => Date.now(),
  elapsedMs: () => performance.now(),
  setTimeout: (callback, delayMs) => setTimeout(callback, delayMs),
  clearTimeout: (timer) => clearTimeout(timer as ReturnType<typeof setTimeout>),
  defer: (callback) => void setImmediate(callback),
};
