import type { Delivery } from "../broadcast/instance.ts";
import type { Hash } from "../bytes.ts";
import { type Alert, forkerOf } from "./fork.ts";

export interface DeliveredAlert {
  readonly sender: number;
  readonly alert: Alert;
  readonly delivery: Delivery;
}

/** Who has forked in this epoch, and which of their units may still be admitted. */
export class Forks {
  /** For each forker, this validator's own alert. */
  readonly bans: Map<number, Alert> = new Map();
  readonly alerts: DeliveredAlert[] = [];
  /** With creator and round, so that an alert cannot commit to a unit under another's slot. */
  readonly #committed = new Set<string>();

  alertBy(sender: number, forker: number): DeliveredAlert | undefined {
    return this.alerts.find((it) => it.sender === sender && forkerOf(it.alert.proof) === forker);
  }

  commit(forker: number, round: number, hash: Hash): void {
    this.#committed.add(`${forker} ${round} ${hash}`);
  }

  /** Each alert commits to one unit a round, so this lets in at most N variants of any. */
  admits(creator: number, round: number, hash: Hash): boolean {
    return !this.bans.has(creator) || this.#committed.has(`${creator} ${round} ${hash}`);
  }
}
