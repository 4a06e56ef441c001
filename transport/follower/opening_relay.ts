// Passes openings on. An archive brings its own proof, for validators that have pruned the entry.
import { type LogHolder, Refusal } from "../../actors/api.ts";
import { sealedNonce } from "../../protocol/beacon/nonce.ts";
import { BoundedMap } from "../../protocol/bounded_map.ts";
import { ProofError } from "../../protocol/errors.ts";
import { readSealed } from "../../protocol/sealed/format.ts";
import { type Shown, verifyShown } from "../../protocol/sealed/shown.ts";
import type { Sealing } from "../client/sealing.ts";
import type { ReadQueue } from "../service/read_queue.ts";

const MAX_OPENINGS = 64;
const KEPT_SIGNATURES = 1024;

export class OpeningRelay {
  readonly #signatures = new BoundedMap<number, Promise<Uint8Array>>(KEPT_SIGNATURES);
  #openings = 0;

  constructor(readonly holder: LogHolder, readonly reads: ReadQueue, readonly sealing: Sealing) {}

  async open(position: number, given: Shown | undefined): Promise<Uint8Array> {
    const known = this.#signatures.get(position);
    if (known) return await known;
    const oneTimeKey = await this.reads.run(() => this.#oneTimeKey(position, given));
    return await (this.#signatures.get(position) ?? this.#pass(position, oneTimeKey, given));
  }

  #pass(position: number, oneTimeKey: Uint8Array, given: Shown | undefined): Promise<Uint8Array> {
    if (this.#openings >= MAX_OPENINGS) {
      throw new Refusal("rate-limited", `${MAX_OPENINGS} openings are under way already`);
    }
    const { sealing } = this;
    const nonce = sealedNonce(sealing.context.committee, oneTimeKey);
    const show = (): Promise<Shown> => Promise.resolve(given ?? this.#own(position));
    const signature = sealing.signature(position, nonce, show, sealing.closing);
    this.#openings++;
    this.#signatures.set(position, signature);
    signature.catch(() => this.#signatures.delete(position)).then(() => this.#openings--);
    return signature;
  }

  #oneTimeKey(position: number, given: Shown | undefined): Uint8Array {
    const { committee } = this.sealing.context;
    try {
      if (given) verifyShown(committee, position, given);
    } catch (error) {
      if (!(error instanceof ProofError)) throw error;
      throw new Refusal("not-found", `the entry is not shown to be final: ${error.message}`);
    }
    const sealed = readSealed(committee, given ?? this.#own(position));
    if (!sealed) throw new Refusal("not-found", `the entry at ${position} is not sealed`);
    return sealed.oneTimeKey.slice();
  }

  #own(position: number): Shown {
    const proof = this.holder.proof(position);
    const { key, data } = this.holder.entries(position, 1)[0]!;
    return { key, data, proof };
  }
}
