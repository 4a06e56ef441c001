import { MiB } from "../../protocol/bytes.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { Refusal } from "../api.ts";
import type { Node } from "../validator/state.ts";
import { readLog } from "./read_log.ts";

const ANSWER_BYTES = 3 * MiB;
const BLOCK_OVERHEAD_BYTES = 256;
/** After this long a peer may have the whole log once more at full speed: it may have lost its disk. */
const FORGET_AFTER_MS = 600_000;

/** Gives the certified log to peers that catch up. */
export class BlockServer {
  /** For each peer, the height below which it has been served. */
  readonly #served = new Map<number, { height: number; sinceMs: number }>();

  readonly #answeredMs = new Map<number, number>();

  constructor(readonly node: Node) {}

  answer(request: From<Message, "wantBlocks">): void {
    const { from, single } = request;
    if (!this.node.peers.spend(from, "requests")) return;
    // The peer asked before it had the last answer, so it is asking for the same again.
    if (!single && this.node.peers.isOnItsWay(from, this.#answeredMs.get(from) ?? -Infinity)) {
      return;
    }
    try {
      readLog(this.node, () => this.#send(request));
    } catch (error) {
      // The peer will turn to another validator.
      if (!(error instanceof Refusal)) throw error;
    }
  }

  #send({ from, height, single }: From<Message, "wantBlocks">): void {
    const { finality: { reached }, peers, reader, outbox, nowMs } = this.node;
    let served = this.#served.get(from);
    if (!served || nowMs - served.sinceMs > FORGET_AFTER_MS) {
      this.#served.set(from, served = { height: 0, sinceMs: nowMs });
    }
    const end = reached?.checkpoint.blocks ?? 0;
    const { flow } = peers.get(from)!;
    let room = Math.min(ANSWER_BYTES, flow.roomToServe);
    while (reached && room > 0 && height < end) {
      const repeated = height < served.height;
      if (peers.isSpent(from, repeated ? "repeatedBytes" : "freshBytes")) return;
      const segment = reader.segment(height, reached, single ? 1 : undefined, room);
      const bytes = segment.blocks.reduce(
        (sum, { body }) => sum + body.length + BLOCK_OVERHEAD_BYTES,
        0,
      );
      peers.serve(from, bytes, repeated);
      height += segment.blocks.length;
      served.height = Math.max(served.height, height);
      room = single ? 0 : room - bytes;
      outbox.send(from, { type: "segment", segment, last: room <= 0 || height === end });
      this.#answeredMs.set(from, nowMs);
      // Its echo then comes with the peer's next request.
      flow.probe();
    }
  }
}
