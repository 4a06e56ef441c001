// Seals transactions and opens entries. The group key and each decryption key are verified, so no
// validator's word decides what an entry holds, or that it holds nothing.
import { type Nonce, sealedNonce } from "../../protocol/beacon/nonce.ts";
import { verifySignature } from "../../protocol/beacon/threshold.ts";
import type { Protocol } from "../../protocol/committee.ts";
import { ProofError } from "../../protocol/errors.ts";
import type { Transaction } from "../../protocol/log/transaction.ts";
import { decrypt, seal } from "../../protocol/sealed/cipher.ts";
import { readSealed } from "../../protocol/sealed/format.ts";
import type { Shown } from "../../protocol/sealed/shown.ts";
import { groupKeyOf } from "../documents/documents.ts";
import { secureRandom } from "../memory/web_ports.ts";
import { unlessAborted } from "../timing/pause.ts";
import type { Ask } from "./asker.ts";
import type { ClientContext } from "./context.ts";
import { AlephError } from "./errors.ts";
import { Fault } from "./fault.ts";
import { surveyProtocol } from "./protocol_survey.ts";
import { race } from "./race.ts";
import { ValidatorPicker } from "./validator_picker.ts";

const MIN_PATIENCE_MS = 1000;
const NEEDS_UPGRADE = "sealed transactions need protocol 2, and this network runs protocol 1; " +
  "its operators move it on with `aleph upgrade`";

/** Gives a transaction's sealed data. */
export type Seal = (transaction: Transaction) => Uint8Array;
/** Gives the entry with a proof that is as new as can be had. */
export type Show = () => Promise<Shown>;

export class Sealing {
  readonly #picker: ValidatorPicker;
  #protocol: Promise<Protocol> | undefined;
  #groupKey: Promise<Uint8Array> | undefined;

  /** Questions that all calls share end with `closing` alone. */
  constructor(
    readonly context: ClientContext,
    readonly timeoutMs: number,
    readonly closing: AbortSignal,
  ) {
    this.#picker = new ValidatorPicker(context, MIN_PATIENCE_MS);
  }

  protocol(): Promise<Protocol> {
    if (!this.#protocol) {
      const forget = (): void => this.#protocol = undefined;
      this.#protocol = surveyProtocol(this.context, this.timeoutMs, this.closing);
      this.#protocol.then((protocol) => protocol === 1 && forget(), forget);
    }
    return this.#protocol;
  }

  async sealer(): Promise<Seal> {
    const groupKey = await this.#ready();
    const seed = this.context.experience.sealingSeed ??= secureRandom(32);
    return (transaction) => seal(this.context.committee, groupKey, transaction, seed);
  }

  /** Takes an entry that is proven final. `undefined` if it has no plaintext. */
  async open(
    entry: Transaction & { readonly position: number },
    show: Show,
    signal: AbortSignal,
  ): Promise<Uint8Array | undefined> {
    const { committee } = this.context;
    const sealed = readSealed(committee, entry);
    if (!sealed) return undefined;
    const nonce = sealedNonce(committee, sealed.oneTimeKey);
    return decrypt(committee, sealed, await this.signature(entry.position, nonce, show, signal));
  }

  /** The group's signature on the identity of the sealed entry at a position. */
  async signature(
    position: number,
    nonce: Nonce,
    show: Show,
    signal: AbortSignal,
  ): Promise<Uint8Array> {
    const groupKey = await unlessAborted(this.#ready(), signal);
    return await this.#race(signal, async (ask) => {
      const query = { type: "open", position, shown: undefined } as const;
      const { signature } = await ask(query, "opened").catch(async (error) => {
        if (!(error instanceof Fault && error.kind === "pruned")) throw error;
        return await ask({ ...query, shown: await show() }, "opened");
      });
      if (verifySignature(groupKey, nonce, signature)) return signature;
      throw new ProofError("the signature is not the committee's on that entry's identity");
    });
  }

  /** Gives the group key, once the network is known to open what is sealed under it. */
  #ready(): Promise<Uint8Array> {
    if (!this.#groupKey) {
      const { experience } = this.context;
      if (experience.groupKey) return Promise.resolve(experience.groupKey);
      this.#groupKey = this.#fetchGroupKey();
      this.#groupKey.then((key) => experience.groupKey = key, () => this.#groupKey = undefined);
    }
    return this.#groupKey;
  }

  async #fetchGroupKey(): Promise<Uint8Array> {
    const { context } = this;
    if (await this.protocol() === 1) throw new AlephError("mismatch", NEEDS_UPGRADE);
    return context.committee.dealt?.[0] ?? await this.#race(this.closing, async (ask) => {
      const { segment } = await ask({ type: "blocks", height: 0, end: 1 }, "segment");
      return groupKeyOf(context.committee, segment);
    });
  }

  #race<T>(signal: AbortSignal, attempt: (ask: Ask) => Promise<T>): Promise<T> {
    return race(this.context, { picker: this.#picker, attempt, signal, timeoutMs: this.timeoutMs });
  }
}
