import { roundNonce } from "../../../protocol/beacon/nonce.ts";
import type { Commitment, Share } from "../../../protocol/beacon/threshold.ts";
import { present } from "../../../protocol/errors.ts";
import type { EpochMessage, From, SecretId } from "../../../protocol/wire/messages.ts";
import { secretName, type Unit } from "../store.ts";
import type { VoterInput } from "./input.ts";

type Offer = From<EpochMessage, "secret">;

export interface Obtained {
  readonly id: SecretId;
  readonly signature: Uint8Array | undefined;
}

/** Works out the secrets that the voter wants: from shares in the DAG, or from a peer's signature. */
export class Coin {
  /** For each wanted secret and peer, the signature that the peer sent. */
  readonly #offers = new Map<string, Offer>();
  /** For each secret, the units whose shares of it were bad. */
  readonly #bad = new Map<string, Set<Unit>>();
  /** Creators of a bad share. Their other shares are tried last, since they may yet be needed. */
  readonly #suspects = new Set<number>();

  constructor(readonly shared: VoterInput) {}

  offer(offer: Offer): void {
    const name = secretName(offer.id);
    if (this.shared.voting.wanted.has(name)) this.#offers.set(`${name} ${offer.from}`, offer);
  }

  /** A wanted secret for which f+1 creators' shares are at hand. */
  combinable(): SecretId | undefined {
    return [...this.shared.voting.wanted.values()].find((id) =>
      new Set(this.#shares(id).map(({ index }) => index)).size > this.shared.committee.f
    );
  }

  /** A peer's signature for a secret that is still wanted. */
  offered(): Offer | undefined {
    for (const [key, offer] of this.#offers) {
      if (this.shared.voting.wanted.has(secretName(offer.id))) return offer;
      this.#offers.delete(key);
    }
    return undefined;
  }

  async combine(id: SecretId): Promise<Obtained> {
    const { bls, committee, epoch } = this.shared;
    const shares = this.#shares(id);
    const { signature, bad } = await bls(
      "combineShares",
      await this.#commitment(id),
      roundNonce(committee, epoch, id.round),
      shares.map(({ index, points }) => ({ index, points })),
    );
    for (const place of bad) {
      const { unit } = shares[place]!;
      this.#suspects.add(unit.creator);
      this.#bad.set(secretName(id), (this.#bad.get(secretName(id)) ?? new Set<Unit>()).add(unit));
    }
    return { id, signature };
  }

  async check({ id, signature, from }: Offer): Promise<Obtained> {
    const { bls, peers, committee, epoch } = this.shared;
    this.#offers.delete(`${secretName(id)} ${from}`);
    const [groupKey] = await this.#commitment(id);
    const nonce = roundNonce(committee, epoch, id.round);
    if (await bls("verifySignature", groupKey!, nonce, signature)) {
      return { id, signature };
    }
    peers.blame(from);
    return { id, signature: undefined };
  }

  async #commitment({ dealers }: SecretId): Promise<Commitment> {
    const { bls, keyring, setup } = this.shared;
    return setup
      ? await bls("sumCommitments", dealers.map((i) => setup.box(i).commitment))
      : present(keyring.coinKeys, "an epoch starts with the coin's keys").commitment;
  }

  #shares(id: SecretId): (Share & { unit: Unit })[] {
    const { store, setup } = this.shared;
    const bad = this.#bad.get(secretName(id));
    return store.dag.round(id.round).flatMap((unit) => {
      const points = setup ? setup.sharesIn(unit, id.dealers) : unit.header.share;
      return points && !bad?.has(unit) ? [{ index: unit.creator, points, unit }] : [];
    }).sort((a, b) => +this.#suspects.has(a.index) - +this.#suspects.has(b.index));
  }
}
