import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import type { Segment } from "../../protocol/log/proof.ts";
import type { TimeProof } from "../../protocol/log/time_proof.ts";
import type { Ask } from "./asker.ts";
import type { ClientContext } from "./context.ts";

/** Asks for as much of the log as the link carries in a moment. */
export class SizedReads {
  #open = 0;

  constructor(readonly context: ClientContext) {}

  /** The answer is yet to be verified. */
  async read(
    ask: Ask,
    validator: number,
    position: number,
    maxBytes: number,
  ): Promise<{ segment: Segment; time?: TimeProof }> {
    const { channel, oldValidators } = this.context;
    this.#open++;
    try {
      const bytes = Math.min(maxBytes, channel.meter?.readBytes(this.#open) ?? Infinity);
      // The first release chooses the size itself.
      if (bytes < MAX_ENVELOPE_BYTES && !oldValidators.has(validator)) {
        try {
          return await ask({ type: "readSome", position, bytes }, "segment", "timedSegment");
        } catch (error) {
          oldValidators.learn(validator, error);
        }
      }
      return await ask({ type: "read", position }, "segment", "timedSegment");
    } finally {
      this.#open--;
    }
  }
}
