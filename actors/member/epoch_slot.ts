import { safetyInvariant } from "../../protocol/errors.ts";
import { type EpochParts, EpochState } from "../epoch/state.ts";

/** Holds the epoch that is running, if one is. */
export class EpochSlot {
  readonly #validator: EpochParts;
  #current: EpochState | undefined;

  constructor(validator: EpochParts) {
    this.#validator = validator;
  }

  get current(): EpochState | undefined {
    return this.#current;
  }

  /** Builds the journal's epoch. */
  open(): EpochState {
    safetyInvariant(!this.#current, "one epoch at a time writes the journal");
    const state: EpochState = new EpochState(this.#validator, () => {
      if (this.#current === state) this.#current = undefined;
    });
    return this.#current = state;
  }

  close(): void {
    this.#current?.close();
  }
}
