import { encode } from "../../protocol/codec.ts";
import { wireBytesOf } from "../../protocol/log/block.ts";
import { HEADER_BYTES, startCodec } from "../../protocol/log/start.ts";
import type { From, Message } from "../../protocol/wire/messages.ts";
import { ServedHeights } from "../ledger/served_heights.ts";
import type { Uses } from "../shared.ts";
import type { SkipInput } from "./input.ts";

/** After this long a peer may have the window once more at full speed: it may have lost its disk. */
const FORGET_AFTER_MS = 600_000;

/** Tells a peer where this log begins. */
export function sayPruned(
  shared: Uses<"log" | "reader" | "ledger" | "peers" | "outbox">,
  to: number,
): void {
  const { log, reader, ledger, peers, outbox } = shared;
  if (peers.isSpent(to, "repeatedBytes")) return;
  const start = reader.attempt(() => reader.start(ledger.heldSeal));
  // With the key boxes in its standing state, it can be larger than most blocks.
  if (start) peers.spend(to, "repeatedBytes", encode(startCodec, start).length);
  outbox.send(to, { type: "pruned", height: log.firstHeight, start });
}

/** Gives block 0 and the duplicate window to peers that skip ahead. */
export class WindowServer {
  readonly #served = new Map<number, ServedHeights>();
  readonly #answeredMs = new Map<number, number>();

  constructor(readonly shared: SkipInput) {}

  answer(request: From<Message, "wantWindow" | "wantFirstBlock">): void {
    const { peers, reader, log } = this.shared;
    const { from } = request;
    if (!log.base || !peers.spend(from, "requests")) return;
    // The peer asked before it had the last answer, so it is asking for the same again.
    if (peers.isOnItsWay(from, this.#answeredMs.get(from) ?? -Infinity)) return;
    const { flow } = peers.get(from)!;
    // Its echo then comes with the peer's next request.
    flow.probe();
    if (flow.roomToServe <= 0 || peers.isSpent(from, "repeatedBytes")) return;
    this.#answeredMs.set(from, this.shared.nowMs);
    reader.attempt(() =>
      request.type === "wantWindow" ? this.#sendPart(request) : this.#sendFirstBlock(from)
    );
  }

  #sendFirstBlock(to: number): void {
    const { peers, reader, outbox } = this.shared;
    const block = reader.firstBlock();
    if (!block || !peers.serve(to, wireBytesOf([block]), "repeatedBytes")) return;
    outbox.send(to, { type: "firstBlock", block });
  }

  /** The start goes first, since the cut may have moved. */
  #sendPart({ from, height }: From<Message, "wantWindow">): void {
    const { peers, reader, outbox, ledger: { heldSeal }, nowMs } = this.shared;
    let served = this.#served.get(from);
    if (!served || nowMs - served.sinceMs > FORGET_AFTER_MS) {
      this.#served.set(from, served = new ServedHeights(nowMs));
    }
    if (peers.isSpent(from, "freshBytes")) return;
    sayPruned(this.shared, from);
    const part = reader.windowPart(height, heldSeal, peers.get(from)!.flow.roomToServe);
    const [first, end] = [part.headers[0]!.height, part.headers.at(-1)!.height + 1];
    const budget = served.hasAny(first, end) ? "repeatedBytes" : "freshBytes";
    if (!peers.serve(from, part.ids.length + HEADER_BYTES * part.headers.length, budget)) return;
    served.add(first, end);
    outbox.send(from, { type: "window", part });
  }
}
