import { concat, toHex, viewOf } from "../../protocol/bytes.ts";
import type { Message } from "../../protocol/wire/messages.ts";
import { NONCE_BODY_BYTES, nonceOf, readNonce } from "../../protocol/wire/recall_nonce.ts";
import type { Ports } from "../ports.ts";
import type { Peer } from "./peers.ts";

const SEQUENCE_BYTES = 4;
/** The first three bytes of 64 bits of milliseconds, which change once in 35 years. */
const SKIPPED_BYTES = 3;

/** Whose probe an echo answers: this process's, or that of one with its key that began before or after. */
export type Prober = "self" | "elder" | "newcomer";

/** Writes probes and reads their echoes. They are `recall` messages, which every release answers. */
export class Probes {
  /** When this process began, and some chance. */
  readonly #salt: Uint8Array;
  #sequence = 0;

  constructor(readonly ports: Pick<Ports, "clock" | "random">) {
    const began = new Uint8Array(8);
    viewOf(began).setBigUint64(0, BigInt(Math.floor(ports.clock.nowMs())));
    this.#salt = ports.random(NONCE_BODY_BYTES - SEQUENCE_BYTES);
    this.#salt.set(began.subarray(SKIPPED_BYTES));
  }

  /** A probe that goes behind all that has been sent to these peers. */
  next(peers: readonly Peer[]): Message {
    const sequence = new Uint8Array(SEQUENCE_BYTES);
    viewOf(sequence).setUint32(0, ++this.#sequence);
    for (const { flow } of peers) flow.noteProbe(this.#sequence, this.ports.clock.elapsedMs());
    return { type: "recall", nonce: nonceOf("probe", concat([sequence, this.#salt])) };
  }

  /** `undefined` unless the nonce is that of a probe. */
  takeEcho({ flow }: Peer, nonce: Uint8Array): Prober | undefined {
    const { kind, body } = readNonce(nonce) ?? {};
    if (kind !== "probe" || !body) return undefined;
    const [salt, own] = [toHex(body.subarray(SEQUENCE_BYTES)), toHex(this.#salt)];
    if (salt !== own) return salt < own ? "elder" : "newcomer";
    flow.noteEcho(viewOf(body).getUint32(0), this.ports.clock.elapsedMs());
    return "self";
  }
}
