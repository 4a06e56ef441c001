// Answers to peers that lack something, each within that peer's budget.
import { MiB } from "../../../protocol/bytes.ts";
import { forkerOf } from "../../../protocol/dag/fork.ts";
import type { DeliveredAlert } from "../../../protocol/dag/forks.ts";
import { type Link, ownParentOf } from "../../../protocol/dag/pledged_chain.ts";
import type { EpochMessage, From, Summary } from "../../../protocol/wire/messages.ts";
import { BULK_BYTES } from "../../link/peers.ts";
import type { Scope } from "../state.ts";
import { secretName, type Unit } from "../store.ts";

const ANSWER_UNITS = 256;
const ANSWER_BYTES = 2 * MiB;

/** Roughly what a unit, a link or an alert takes on the wire, without its payload. */
function overheadBytes({ committee }: Scope): number {
  return 256 + 100 * committee.size;
}

/** Its own units go to all when it makes them, and in `rbc` mode its shard of everyone's does. */
function isOnItsWay({ node, mode }: Scope, to: number, unit: Unit): boolean {
  const isMulticast = mode === "rbc" || unit.creator === node.me;
  const sentMs = unit.servedMs?.get(to) ?? (isMulticast ? unit.admittedMs : -Infinity);
  return unit.payloadBytes >= BULK_BYTES && node.peers.isOnItsWay(to, sentMs);
}

/** False if the peer can be sent nothing more for now. */
export function sendUnit(scope: Scope, to: number, unit: Unit): boolean {
  if (isOnItsWay(scope, to, unit)) return true;
  const bytes = unit.payloadBytes + overheadBytes(scope);
  if (!scope.node.peers.serve(to, bytes, unit.servedMs?.has(to) ?? false)) return false;
  (unit.servedMs ??= new Map()).set(to, scope.node.nowMs);
  const parents = unit.parents.map((parent) => parent.hash);
  scope.send(to, { type: "unit", unit: scope.store.whole(unit), parents, delivery: unit.delivery });
  return true;
}

export function sendAlert(scope: Scope, to: number, alert: DeliveredAlert): void {
  if (scope.node.peers.serve(to, overheadBytes(scope), true)) {
    scope.send(to, { type: "alert", ...alert });
  }
}

/** The units that a summary lacks, parents first. The newest are left out: they are on their way. */
function* unitsLacking(scope: Scope, peer: number, { chains, minAgeMs }: Summary): Generator<Unit> {
  const { store: { dag, forks }, node, mode } = scope;
  const newestMs = node.nowMs - minAgeMs;
  // The summary has waited in a queue too, and more has arrived there since.
  const newestBulkMs = newestMs - node.peers.lagMs(peer);
  const isServed = (unit: Unit): boolean =>
    unit.admittedMs <= (unit.payloadBytes < BULK_BYTES ? newestMs : newestBulkMs) &&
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

export function answerSummary(
  scope: Scope,
  { from, summary }: From<EpochMessage, "summary">,
): void {
  const { store: { forks, secrets }, node: { peers }, committee } = scope;
  if (summary.chains.length !== committee.size) return peers.blame(from);
  if (!peers.spend(from, "requests")) return;
  scope.claimedHeights.set(from, Math.max(summary.height, scope.claimedHeights.get(from) ?? 0));
  for (const [forker, { proof }] of forks.bans) {
    if (!summary.chains[forker]!.banned && peers.serve(from, overheadBytes(scope), true)) {
      scope.send(from, { type: "fork", proof });
    }
  }
  const known = new Set(summary.alerts.map(({ sender, forker }) => `${sender} ${forker}`));
  for (const it of forks.alerts) {
    if (!known.has(`${it.sender} ${forkerOf(it.alert.proof)}`)) sendAlert(scope, from, it);
  }
  for (const id of summary.wantedSecrets) {
    const signature = secrets.get(secretName(id));
    if (signature && peers.serve(from, 128, true)) {
      scope.send(from, { type: "secret", id, signature });
    }
  }
  let [units, bytes] = [0, 0];
  for (const unit of unitsLacking(scope, from, summary)) {
    if (isOnItsWay(scope, from, unit)) continue;
    if (units === ANSWER_UNITS || bytes >= ANSWER_BYTES || !sendUnit(scope, from, unit)) {
      if (units > 0) scope.send(from, { type: "more" });
      break;
    }
    units++;
    bytes += unit.payloadBytes;
  }
}

export function serveUnits(scope: Scope, { from, hashes }: From<EpochMessage, "wantUnits">): void {
  if (!scope.node.peers.spend(from, "requests")) return;
  let bytes = 0;
  for (const hash of hashes) {
    const unit = scope.store.dag.get(hash);
    if (!unit || (scope.mode === "rbc" && !unit.delivery)) continue;
    if (bytes >= ANSWER_BYTES || !sendUnit(scope, from, unit)) return;
    bytes += unit.payloadBytes;
  }
}

export function serveLinks(
  scope: Scope,
  { from, hash, count }: From<EpochMessage, "wantLinks">,
): void {
  const { peers } = scope.node;
  if (!peers.spend(from, "requests")) return;
  const links: Link[] = [];
  for (let link = scope.store.linkOf(hash); link && links.length < count;) {
    links.push(link);
    const below = ownParentOf(link);
    link = below === undefined ? undefined : scope.store.linkOf(below);
  }
  if (links.length > 0 && peers.serve(from, links.length * overheadBytes(scope), true)) {
    scope.send(from, { type: "links", links });
  }
}
