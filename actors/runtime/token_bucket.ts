import type { Clock } from "../ports.ts";

export interface Rate {
  readonly perSecond: number;
  readonly burst: number;
}

/** It may go into debt, so one item larger than the burst still passes, and is paid for after. */
export class TokenBucket {
  #tokens: number;
  #atMs: number;

  constructor(readonly clock: Pick<Clock, "elapsedMs">, readonly rate: Rate) {
    this.#tokens = rate.burst;
    this.#atMs = clock.elapsedMs();
  }

  get empty(): boolean {
    const nowMs = this.clock.elapsedMs();
    const earned = (nowMs - this.#atMs) * this.rate.perSecond / 1000;
    this.#tokens = Math.min(this.rate.burst, this.#tokens + earned);
    this.#atMs = nowMs;
    return this.#tokens < 1;
  }

  /** Takes the tokens unless it is empty. */
  take(tokens: number = 1): boolean {
    if (this.empty) return false;
    this.#tokens -= tokens;
    return true;
  }
}
