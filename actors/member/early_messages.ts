import { KiB, MiB } from "../../protocol/bytes.ts";
import type { EpochMessage, From, Message } from "../../protocol/wire/messages.ts";
import type { EpochAddress } from "../shared.ts";

const SENDER_BYTES = 4 * MiB;

/** Only what starts a round is worth keeping; a request would be stale by the time it was read. */
function weightOf(message: EpochMessage): number | undefined {
  if (message.type === "unit") {
    return 8 * KiB + message.unit.payload.length + (message.unit.notes?.length ?? 0);
  }
  if (message.type !== "broadcast") return undefined;
  return KiB + ("shard" in message.step ? message.step.shard.bytes.length : 0);
}

/** Messages for the epoch that is about to start here. Peers may be a moment ahead. */
export class EarlyMessages {
  #held: From<Message, "epoch">[] = [];
  readonly #bytes = new Map<number, number>();

  hold(event: From<Message, "epoch">): void {
    const bytes = (this.#bytes.get(event.from) ?? 0) + (weightOf(event.message) ?? Infinity);
    if (bytes > SENDER_BYTES) return;
    this.#bytes.set(event.from, bytes);
    this.#held.push(event);
  }

  release(currentEpoch: EpochAddress): void {
    for (const event of this.#held) {
      if (event.epoch === currentEpoch.epoch) currentEpoch.route(event);
    }
    this.#held = [];
    this.#bytes.clear();
  }
}
