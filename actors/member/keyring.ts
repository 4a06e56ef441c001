import { derive } from "../../protocol/beacon/curve.ts";
import type { KeyBox, Recipient } from "../../protocol/beacon/key_box.ts";
import { rosterOf } from "../../protocol/beacon/setup.ts";
import type { CoinKeys } from "../../protocol/beacon/threshold.ts";
import type { Committee, SecretKeys } from "../../protocol/committee.ts";
import type { ValidatorEvents } from "../events.ts";
import type { Ports } from "../ports.ts";
import type { Sender } from "../runtime/dispatcher.ts";

interface Parts extends Pick<Ports, "bls" | "logger"> {
  readonly committee: Committee;
  readonly me: number;
  readonly keys: SecretKeys;
  readonly mail: Sender<ValidatorEvents>;
}

/** The coin's keys, and the secret that opens key boxes. */
export class Keyring {
  readonly #parts: Parts;
  #coinKeys: CoinKeys | undefined;

  constructor(parts: Parts) {
    const { committee: { dealt }, keys } = this.#parts = parts;
    this.#coinKeys = dealt && { commitment: dealt, tossingKey: keys.dealtShare };
  }

  /** `undefined` until setup is done. They never change after that. */
  get coinKeys(): CoinKeys | undefined {
    return this.#coinKeys;
  }

  get recipient(): Recipient {
    return { index: this.#parts.me, encryptionKey: this.#parts.keys.encryptionKey };
  }

  /** For closing setup by agreement. It is from the secret key, so a restart deals the same box. */
  dealClosingBox(): Promise<KeyBox> {
    const { committee, keys, bls, me } = this.#parts;
    const seed = derive("closing-key-box", keys.signingKey, committee.hashBytes);
    return bls("dealKeyBox", rosterOf(committee), me, seed);
  }

  /** Sums the chosen key sets, and opens this validator's tossing key if every box has a good one. */
  async adopt(boxes: readonly KeyBox[]): Promise<void> {
    const { committee, bls, logger, mail } = this.#parts;
    const keys = await bls("openCoinKeys", rosterOf(committee), boxes, this.recipient);
    if (this.#coinKeys) return;
    this.#coinKeys = keys;
    logger("info", "the coin has its keys", { holdsShare: keys.tossingKey !== undefined });
    mail.post("beacon", { type: "keys" });
  }
}
