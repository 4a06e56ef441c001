import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import type { Segment } from "../../protocol/log/proof.ts";
import type { Ask } from "./channel.ts";
import type { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";

/** Asks for as much of the log as the link carries in a moment. */
export class SizedReads {
  /** The validators of the first release, which choose the size themselves. */
  readonly #unsized = new Set<number>();
  #open = 0;

  constructor(readonly meter: ChannelMeter | undefined) {}

  /** The segment is yet to be verified. */
  async read(ask: Ask, validator: number, position: number): Promise<Segment> {
    this.#open++;
    try {
      const bytes = this.meter?.readBytes(this.#open) ?? Infinity;
      if (bytes < MAX_ENVELOPE_BYTES && !this.#unsized.has(validator)) {
        try {
          return (await ask({ type: "readSome", position, bytes }, "segment")).segment;
        } catch (error) {
          if (!(error instanceof Fault && error.kind === "bad-request")) throw error;
          this.#unsized.add(validator);
        }
      }
      return (await ask({ type: "read", position }, "segment")).segment;
    } finally {
      this.#open--;
    }
  }
}
