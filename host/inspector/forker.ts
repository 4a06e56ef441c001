// Tells a lie with the keys of a local validator: two units for one round, each to half its peers.
// Running a copy of the validator would not do, as a validator that notices its twin observes.
import type { Status } from "../../actors/api.ts";
import type { Bus, BusLink, Logger } from "../../actors/ports.ts";
import { utf8 } from "../../protocol/bytes.ts";
import { type Committee, committeeAt, rankOf } from "../../protocol/committee.ts";
import { chooseParents } from "../../protocol/dag/parents.ts";
import { createUnit, type UnitDraft } from "../../protocol/dag/unit.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { type Signer, signerOf } from "../../protocol/signing.ts";
import { encodeMessage, sealEnvelope } from "../../protocol/wire/envelope.ts";
import { NOTHING_SIGNED } from "../../protocol/wire/stamp.ts";
import { NatsBus } from "../../transport/nats/bus.ts";
import { readAccess } from "../home/config.ts";
import { openDiskForReading } from "../home/file_disk.ts";
import { readHome, readIdentity } from "../home/home.ts";
import type { LocalNetwork } from "../processes/local_network.ts";
import { readJournal } from "./epochs.ts";

type Place = Pick<UnitDraft, "epoch" | "round" | "parents" | "nowMs">;

/** Where the next unit of this rank would go in a validator's DAG, if it has the parents for one. */
function nextPlace(
  committee: Committee,
  witnessHome: string,
  rank: number,
  epoch: number,
): Place | undefined {
  const disk = openDiskForReading(readHome(witnessHome).dataDir);
  try {
    const { dag } = readJournal(committee, disk, epoch);
    const round = dag.chainLength(rank);
    const parents = chooseParents(dag, round, () => false);
    const below = parents.filter((parent) => parent.round === round - 1);
    return round === 0 || below.length >= committee.quorum
      ? { epoch, round, parents, nowMs: Date.now() }
      : undefined;
  } finally {
    disk.close();
  }
}

export class Forker {
  readonly #signer: Signer;
  readonly #bus: Bus;
  readonly #link: BusLink;
  #place: Place | undefined;

  /** The validator itself must be stopped. */
  constructor(readonly network: LocalNetwork, dir: string, readonly index: number, logger: Logger) {
    const { committee } = network;
    const home = { ...readHome(dir), committee };
    const access = readAccess(home.config, home.dir, committee);
    const { keys, contact } = readIdentity(home);
    this.#signer = signerOf(committee, index, keys);
    this.#bus = network.memory?.bus(index) ??
      new NatsBus({ committee, index, contact, logger, access });
    this.#link = this.#bus.open({ up(): void {}, down(): void {}, message(): void {} });
  }

  /** The bus may lose the lie, so this can be repeated. It stays the same throughout an epoch. */
  lie(witnessHome: string, { epoch, protocol }: Pick<Status, "epoch" | "protocol">): void {
    const committee = { ...committeeAt(this.network.committee, epoch), protocol };
    const rank = rankOf(committee, this.index);
    if (rank < 0) throw new Error("it has left the committee");
    if (this.#place?.epoch !== epoch) {
      this.#place = nextPlace(committee, witnessHome, rank, epoch);
    }
    if (!this.#place) return;
    const peers = committee.numbers.filter((peer) => peer !== this.index);
    for (const [i, recipient] of peers.entries()) {
      const data = utf8(`variant ${"AB"[i % 2]} of validator ${this.index}'s fork`);
      const payload = encodePayload([{ key: utf8(`${epoch}`), data }]).bytes;
      const unit = createUnit(committee, { ...this.#signer, index: rank }, {
        ...this.#place,
        share: undefined,
        payload,
      });
      const message = { type: "unit", unit, parents: undefined, delivery: undefined } as const;
      const body = [encodeMessage({ type: "epoch", protocol, epoch, message })];
      const label = { recipient, stamp: NOTHING_SIGNED };
      this.#link.publish(recipient, sealEnvelope(committee, this.#signer, label, body));
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#link.close();
    if (this.#bus instanceof NatsBus) await this.#bus.close();
  }
}
