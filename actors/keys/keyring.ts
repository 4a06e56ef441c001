import { derive } from "../../protocol/beacon/curve.ts";
import type { KeyBox, Recipient, Roster } from "../../protocol/beacon/key_box.ts";
import { rosterOf } from "../../protocol/beacon/setup.ts";
import type { Opened, Sharing } from "../../protocol/beacon/sharing.ts";
import { equalBytes } from "../../protocol/bytes.ts";
import { type Committee, rankOf, type SecretKeys } from "../../protocol/committee.ts";
import { present, safetyInvariant } from "../../protocol/errors.ts";
import type { ValidatorEvents } from "../events.ts";
import type { Ports } from "../ports.ts";
import type { Sender } from "../runtime/dispatcher.ts";

/** One committee's keys. */
export interface HeldKeys extends Opened {
  readonly committee: Committee;
  /** The boxes that they are from. A dealer's keys have none. */
  readonly sharing: Sharing | undefined;
}

interface Parts extends Pick<Ports, "bls" | "logger"> {
  readonly genesis: Committee;
  readonly me: number;
  readonly keys: SecretKeys;
  readonly mail: Sender<ValidatorEvents>;
}

/** The coin's keys, and the secret that opens key boxes. */
export class Keyring {
  readonly #parts: Parts;
  #coinKeys: HeldKeys | undefined;

  constructor(parts: Parts) {
    const { genesis: committee, keys: { dealtShare } } = this.#parts = parts;
    this.#coinKeys = committee.dealt && {
      committee,
      commitment: committee.dealt,
      tossingKey: dealtShare,
      sharing: undefined,
      complaints: [],
    };
  }

  /** `undefined` until setup is done. After a handover they are the old committee's for a moment. */
  get coinKeys(): HeldKeys | undefined {
    return this.#coinKeys;
  }

  /** In setup. */
  get recipient(): Recipient {
    return present(this.recipientAmong(this.#parts.genesis.numbers), "only members run setup");
  }

  recipientAmong(numbers: readonly number[]): Recipient | undefined {
    const { me, keys: { encryptionKey } } = this.#parts;
    return numbers.includes(me) ? { index: numbers.indexOf(me), encryptionKey } : undefined;
  }

  /** For closing setup by agreement. It is from the secret key, so a restart deals the same box. */
  dealClosingBox(): Promise<KeyBox> {
    const { genesis, keys, bls, me } = this.#parts;
    const seed = derive("closing-key-box", keys.signingKey, genesis.hashBytes);
    return bls("dealKeyBox", rosterOf(genesis), me, seed);
  }

  /** Deals its share to new members. A restart deals the same box here too. */
  dealShare(roster: Roster): Promise<KeyBox> {
    const { keys, bls, me } = this.#parts;
    const { committee, tossingKey } = present(this.#coinKeys, "a dealer has the coin's keys");
    const share = present(tossingKey, "a dealer holds a share");
    const seed = derive("resharing", keys.signingKey, share, roster.context);
    return bls("dealKeyBox", roster, rankOf(committee, me), seed, share);
  }

  /** Takes the boxes that setup chose. */
  adopt(boxes: readonly KeyBox[]): Promise<void> {
    const { genesis } = this.#parts;
    return this.open(genesis, { roster: rosterOf(genesis), boxes, isReshared: false });
  }

  /** Works out a committee's keys, and this validator's share if it has a good key from each box. */
  async open(
    committee: Committee,
    sharing: Sharing,
    recovered?: ReadonlyMap<number, Uint8Array>,
  ): Promise<void> {
    const { bls, logger, mail } = this.#parts;
    const opened = await bls(
      "openSharing",
      sharing,
      this.recipientAmong(committee.numbers),
      recovered,
    );
    const held = this.#coinKeys;
    const age = committee.ordinal - (held?.committee.ordinal ?? -1);
    if (age < 0 || (age === 0 && (held!.tossingKey || !opened.tossingKey))) return;
    safetyInvariant(
      !held || equalBytes(held.commitment[0]!, opened.commitment[0]!),
      "the group key stays the same",
    );
    this.#coinKeys = { ...opened, committee, sharing };
    logger("info", "the coin has its keys", { holdsShare: opened.tossingKey !== undefined });
    mail.post("beacon", { type: "keys" });
    mail.post("member", { type: "keys" });
    mail.post("keys", { type: "review" });
    mail.post("resharing", { type: "review" });
  }
}
