import { roundNonce } from "../../../protocol/beacon/nonce.ts";
import type { Commitment, Share } from "../../../protocol/beacon/threshold.ts";
import type { EpochMessage, From, SecretId } from "../../../protocol/wire/messages.ts";
import type { Scope } from "../state.ts";
import { secretName, type Unit } from "../store.ts";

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

  constructor(readonly scope: Scope) {}

  offer(offer: Offer): void {
    const name = secretName(offer.id);
    if (this.scope.wanted.has(name)) this.#offers.set(`${name} ${offer.from}`, offer);
  }

  /** A wanted secret for which f+1 creators' shares are at hand. */
  combinable(): SecretId | undefined {
    return [...this.scope.wanted.values()].find((id) =>
      new Set(this.#shares(id).map(({ index }) => index)).size > this.scope.committee.f
    );
  }

  /** A peer's signature for a secret that is still wanted. */
  offered(): Offer | undefined {
    for (const [key, offer] of this.#offers) {
      if (this.scope.wanted.has(secretName(offer.id))) return offer;
      this.#offers.delete(key);
    }
    return undefined;
  }

  async combine(id: SecretId): Promise<Obtained> {
    const { node, committee, epoch } = this.scope;
    const shares = this.#shares(id);
    const { signature, bad } = await node.ports.bls(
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
    const { node, committee, epoch } = this.scope;
    this.#offers.delete(`${secretName(id)} ${from}`);
    const [groupKey] = await this.#commitment(id);
    const nonce = roundNonce(committee, epoch, id.round);
    if (await node.ports.bls("verifySignature", groupKey!, nonce, signature)) {
      return { id, signature };
    }
    node.peers.blame(from);
    return { id, signature: undefined };
  }

  async #commitment({ dealers }: SecretId): Promise<Commitment> {
    const { node, setup } = this.scope;
    return setup
      ? await node.ports.bls("sumCommitments", dealers.map((i) => setup.box(i).commitment))
      : node.coinKeys!.commitment;
  }

  #shares(id: SecretId): (Share & { unit: Unit })[] {
    const { store, setup } = this.scope;
    const bad = this.#bad.get(secretName(id));
    return store.dag.round(id.round).flatMap((unit) => {
      const points = setup ? setup.sharesIn(unit, id.dealers) : unit.header.share;
      return points && !bad?.has(unit) ? [{ index: unit.creator, points, unit }] : [];
    }).sort((a, b) => +this.#suspects.has(a.index) - +this.#suspects.has(b.index));
  }
}
