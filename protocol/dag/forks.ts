// Why alerts keep QuickAleph's DAG both bounded and whole (the paper's theorem on Quick-DAG-Grow).
//
// Without reliable broadcast a liar can sign any number of variants of a unit, and honest units may
// rest on several. To admit them all is the fork bomb, which fills every memory. To admit only the
// first would leave honest validators unable to add each other's units.
//
// So a validator that sees a fork bans the forker, and reliably broadcasts one alert, which pledges
// the one chain of the forker's that it had admitted: the paper's "commitment". From then on it
// admits a unit of the forker's only if a delivered alert pledges it.
//
// - Bounded: each sender has one alert against each forker, and a chain has one unit a round. That
//   makes at most N variants, since the validator's own chain is among those pledged.
// - Whole: an honest validator admitted each unit of the forker's before its ban, and then pledges
//   it, or after, on a pledge that was delivered. Either way reliable broadcast brings that pledge to
//   every honest validator, who can then admit the unit and all that rests on it.
import type { Delivery } from "../broadcast/instance.ts";
import type { Hash } from "../bytes.ts";
import { type Alert, forkerOf } from "./fork.ts";

export interface DeliveredAlert {
  readonly sender: number;
  readonly alert: Alert;
  readonly delivery: Delivery;
}

export interface ForksView extends Pick<Forks, "alertBy" | "admits"> {
  readonly bans: ReadonlyMap<number, Alert>;
  readonly alerts: readonly DeliveredAlert[];
}

/** Who has forked in this epoch, and which of their units may still be admitted. */
export class Forks {
  /** For each forker, this validator's own alert. */
  readonly bans: Map<number, Alert> = new Map();
  readonly alerts: DeliveredAlert[] = [];
  /** With creator and round, so that an alert cannot pledge a unit under another's slot. */
  readonly #pledged = new Set<string>();

  alertBy(sender: number, forker: number): DeliveredAlert | undefined {
    return this.alerts.find((it) => it.sender === sender && forkerOf(it.alert.proof) === forker);
  }

  pledge(forker: number, round: number, hash: Hash): void {
    this.#pledged.add(`${forker} ${round} ${hash}`);
  }

  /** Whether a unit may enter the DAG, as far as forks go. */
  admits(creator: number, round: number, hash: Hash): boolean {
    return !this.bans.has(creator) || this.#pledged.has(`${creator} ${round} ${hash}`);
  }
}
