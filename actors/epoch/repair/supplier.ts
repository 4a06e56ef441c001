import { MiB } from "../../../protocol/bytes.ts";
import { forkerOf } from "../../../protocol/dag/fork.ts";
import type { DeliveredAlert } from "../../../protocol/dag/forks.ts";
import { type ChainLink, ownParentOf } from "../../../protocol/dag/pledged_chain.ts";
import type { EpochMessage, From, Summary } from "../../../protocol/wire/messages.ts";
import { BULK_BYTES } from "../../link/peers.ts";
import type { EpochUses } from "../shared.ts";
import { secretName, type Unit } from "../store.ts";

const ANSWER_UNITS = 256;
const ANSWER_BYTES = 2 * MiB;

type Parts = EpochUses<"committee" | "me" | "mode" | "nowMs" | "store" | "peers" | "send">;

/** Answers peers that lack something, each within that peer's budget, and remembers what they have. */
export class Supplier {
  readonly #parts: Parts;
  /** Roughly what a unit, a link or an alert takes on the wire, without its payload. */
  readonly #overheadBytes: number;
  readonly #claimedHeights = new Map<number, number>();
  /** When each unit was last sent to each peer. */
  readonly #servedMs = new Map<Unit, Map<number, number>>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#overheadBytes = 256 + 100 * parts.committee.size;
  }

  /** The highest DAG that each peer has claimed. */
  get claimedHeights(): ReadonlyMap<number, number> {
    return this.#claimedHeights;
  }

  /** A height that some honest validator's DAG has reached. */
  get provenHeight(): number {
    const { store, committee } = this.#parts;
    const own = store.dag.height;
    const heights = [own, ...this.#claimedHeights.values()].sort((a, b) => b - a);
    return Math.max(own, heights[committee.f] ?? own);
  }

  /** False if the peer can be sent nothing more for now. */
  sendUnit(to: number, unit: Unit): boolean {
    return this.#isOnItsWay(to, unit) || this.#serve(to, unit);
  }

  sendAlert(to: number, alert: DeliveredAlert): void {
    const { peers, send } = this.#parts;
    if (peers.serve(to, this.#overheadBytes, "repeatedBytes")) {
      send(to, { type: "alert", ...alert });
    }
  }

  answerSummary({ from, summary }: From<EpochMessage, "summary">): void {
    const { store: { forks, secrets }, peers, committee, send } = this.#parts;
    if (summary.chains.length !== committee.size) return peers.blame(from);
    if (!peers.spend(from, "requests")) return;
    this.#claimedHeights.set(from, Math.max(summary.height, this.#claimedHeights.get(from) ?? 0));
    for (const [forker, { proof }] of forks.bans) {
      if (
        !summary.chains[forker]!.banned && peers.serve(from, this.#overheadBytes, "repeatedBytes")
      ) {
        send(from, { type: "fork", proof });
      }
    }
    const known = new Set(summary.alerts.map(({ sender, forker }) => `${sender} ${forker}`));
    for (const it of forks.alerts) {
      if (!known.has(`${it.sender} ${forkerOf(it.alert.proof)}`)) this.sendAlert(from, it);
    }
    for (const id of summary.wantedSecrets) {
      const signature = secrets.get(secretName(id));
      if (signature && peers.serve(from, 128, "repeatedBytes")) {
        send(from, { type: "secret", id, signature });
      }
    }
    let [units, bytes] = [0, 0];
    for (const unit of this.#unitsLacking(from, summary)) {
      if (this.#isOnItsWay(from, unit)) continue;
      if (units === ANSWER_UNITS || bytes >= ANSWER_BYTES || !this.#serve(from, unit)) {
        if (units > 0) send(from, { type: "more" });
        break;
      }
      units++;
      bytes += unit.carriedBytes;
    }
  }

  serveUnits({ from, hashes }: From<EpochMessage, "wantUnits">): void {
    const { store, peers, mode } = this.#parts;
    if (!peers.spend(from, "requests")) return;
    let bytes = 0;
    for (const hash of hashes) {
      const unit = store.dag.get(hash);
      if (!unit || (mode === "rbc" && !unit.delivery)) continue;
      if (bytes >= ANSWER_BYTES || !this.sendUnit(from, unit)) return;
      bytes += unit.carriedBytes;
    }
  }

  serveLinks({ from, hash, count }: From<EpochMessage, "wantLinks">): void {
    const { store, peers, send } = this.#parts;
    if (!peers.spend(from, "requests")) return;
    const links: ChainLink[] = [];
    for (let link = store.linkOf(hash); link && links.length < count;) {
      links.push(link);
      const below = ownParentOf(link);
      link = below === undefined ? undefined : store.linkOf(below);
    }
    if (
      links.length > 0 && peers.serve(from, links.length * this.#overheadBytes, "repeatedBytes")
    ) {
      send(from, { type: "links", links });
    }
  }

  /** Its own units go to all when it makes them, and in `rbc` mode its shard of everyone's does. */
  #isOnItsWay(to: number, unit: Unit): boolean {
    const { me, mode, peers } = this.#parts;
    const isMulticast = mode === "rbc" || unit.creator === me;
    const sentMs = this.#servedMs.get(unit)?.get(to) ?? (isMulticast ? unit.admittedMs : -Infinity);
    return unit.carriedBytes >= BULK_BYTES && peers.isOnItsWay(to, sentMs);
  }

  #serve(to: number, unit: Unit): boolean {
    const { store, peers, nowMs, send } = this.#parts;
    const servedMs = this.#servedMs.get(unit) ?? new Map<number, number>();
    const budget = servedMs.has(to) ? "repeatedBytes" : "freshBytes";
    if (!peers.serve(to, unit.carriedBytes + this.#overheadBytes, budget)) {
      return false;
    }
    this.#servedMs.set(unit, servedMs.set(to, nowMs));
    const parents = unit.parents.map((parent) => parent.hash);
    send(to, { type: "unit", unit: store.whole(unit), parents, delivery: unit.delivery });
    return true;
  }

  /** The units that a summary lacks, parents first. The newest are left out: they are on their way. */
  *#unitsLacking(peer: number, { chains, minAgeMs }: Summary): Generator<Unit> {
    const { store: { dag, forks }, peers, mode, nowMs } = this.#parts;
    const newestMs = nowMs - minAgeMs;
    // The summary has waited in a queue too, and more has arrived there since.
    const newestBulkMs = newestMs - peers.lagMs(peer);
    const isServed = (unit: Unit): boolean =>
      unit.admittedMs <= (unit.carriedBytes < BULK_BYTES ? newestMs : newestBulkMs) &&
      (mode === "quick" || unit.delivery !== undefined) &&
      !forks.bans.has(unit.creator) && !chains[unit.creator]!.banned;
    let first = Infinity;
    for (const [creator, { length, top, banned }] of chains.entries()) {
      if (banned || forks.bans.has(creator)) continue;
      if (length < dag.chainLength(creator)) first = Math.min(first, length);
      const [own] = dag.variants({ creator, round: length - 1 });
      // Another unit in the same slot: this one will prove the fork to the peer.
      if (own && own.hash !== top && isServed(own)) yield own;
    }
    for (let round = first; round <= dag.height; round++) {
      yield* dag.round(round).filter((unit) =>
        round >= chains[unit.creator]!.length && isServed(unit)
      );
    }
  }
}
