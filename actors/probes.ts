import { concat, equalBytes, viewOf } from "../protocol/bytes.ts";
import type { Message } from "../protocol/wire/messages.ts";
import { NONCE_BODY_BYTES, nonceOf, readNonce } from "../protocol/wire/recall_nonce.ts";
import type { Peer } from "./peers.ts";
import type { Ports } from "./ports.ts";

const SEQUENCE_BYTES = 4;

/** Writes probes and reads their echoes. They are `recall` messages, which every release answers. */
export class Probes {
  /** Tells this process's probes from an earlier one's. */
  readonly #salt: Uint8Array;
  #sequence = 0;

  constructor(readonly ports: Pick<Ports, "clock" | "random">) {
    this.#salt = ports.random(NONCE_BODY_BYTES - SEQUENCE_BYTES);
  }

  /** A probe that goes behind all that has been sent to these peers. */
  next(peers: readonly Peer[]): Message {
    const sequence = new Uint8Array(SEQUENCE_BYTES);
    viewOf(sequence).setUint32(0, ++this.#sequence);
    for (const { flow } of peers) flow.noteProbe(this.#sequence, this.ports.clock.elapsedMs());
    return { type: "recall", nonce: nonceOf("probe", concat([sequence, this.#salt])) };
  }

  /** False unless the nonce is that of a probe. */
  takeEcho({ flow }: Peer, nonce: Uint8Array): boolean {
    const { kind, body } = readNonce(nonce) ?? {};
    if (kind !== "probe" || !body) return false;
    if (equalBytes(body.subarray(SEQUENCE_BYTES), this.#salt)) {
      flow.noteEcho(viewOf(body).getUint32(0), this.ports.clock.elapsedMs());
    }
    return true;
  }
}
