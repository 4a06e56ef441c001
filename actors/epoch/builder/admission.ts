// The ways into the DAG, and the ban that closes them to a forker.
import type { Delivery } from "../../../protocol/broadcast/instance.ts";
import { forkerOf, type ForkProof, forkProofOf } from "../../../protocol/dag/fork.ts";
import { resolveParents } from "../../../protocol/dag/parents.ts";
import type { VerifiedUnit } from "../../../protocol/dag/unit.ts";
import type { Waiting } from "../../../protocol/dag/waiting_room.ts";
import { stampProofOf } from "../../../protocol/wire/stamp.ts";
import type { Scope } from "../state.ts";
import type { Unit } from "../store.ts";

const GROWN = { type: "grown" } as const;

export function announceGrowth({ mail, mode, store }: Scope): void {
  mail.notify("voter", GROWN);
  mail.notify("creator", GROWN);
  if (mode === "rbc") mail.notify("broadcasts", GROWN);
  if (store.forks.bans.size > 0) mail.notify("alerts", GROWN);
}

export function admit(
  scope: Scope,
  verified: VerifiedUnit,
  parents: readonly Unit[],
  source: { own: true } | { delivery: Delivery | undefined },
): void {
  const own = "own" in source;
  const unit = scope.store.admit(verified, parents, own ? undefined : source.delivery, own);
  if (unit.weight > 0) scope.unordered.add(unit);
  scope.node.counters.unitsAdmitted++;
}

/** Stops admitting the forker's units, and commits to the chain admitted so far. */
export function ban(scope: Scope, proof: ForkProof): void {
  const { store, waiting, node, mail } = scope;
  const forker = forkerOf(proof);
  if (store.forks.bans.has(forker)) return;
  const top = store.dag.top(forker);
  if (forker === node.me) disown(scope);
  node.evidence.add(proof);
  const alert = { proof, top: top && { round: top.round, hash: top.hash } };
  store.write({ type: "ban", alert }, node.maySign);
  for (const held of waiting.all()) if (held.unit.header.creator === forker) waiting.remove(held);
  node.ports.logger("warn", "a validator has forked, and is banned for this epoch", {
    forker,
    epoch: scope.epoch,
    round: proof.first.header.round,
  });
  scope.send("all", { type: "fork", proof });
  mail.post("alerts", { type: "banned", forker });
}

/** This validator's key has signed a unit that its disk does not hold. It must sign no more. */
function disown({ node, epoch }: Scope): void {
  if (!node.maySign) return;
  node.journal.silence(epoch + 2);
  node.ports.logger("error", "another process holds this key, or the disk is stale: observing", {
    untilEpoch: node.journal.silentUntil,
  });
  node.mail.post("ledger", { type: "announce" });
}

/** Puts a verified unit in the waiting room, unless it is a fork that no alert commits to. */
export function offer(scope: Scope, offered: Waiting): void {
  const { store, waiting, node } = scope;
  const { unit, delivery } = offered;
  const { header, hash } = unit;
  const admitted = store.dag.get(hash);
  if (admitted && delivery && !admitted.delivery) {
    store.write({ type: "delivered", hash, delivery });
    announceGrowth(scope);
  }
  if (admitted || waiting.get(hash)) return;
  if (header.creator === node.me) disown(scope);
  else node.journal.witness(stampProofOf(unit));
  const rival = store.dag.variants(header)[0] ?? waiting.at(header)?.unit;
  // Reliable broadcast delivers one variant, so there a rival can only be an undelivered own unit.
  if (rival && scope.mode === "rbc") return;
  if (rival) ban(scope, forkProofOf(rival, unit));
  if (store.forks.admits(header.creator, header.round, hash)) waiting.add(offered);
}

/** Admits every waiting unit whose parents are there. */
export function admitReady(scope: Scope): void {
  const { committee, store: { dag }, waiting } = scope;
  const before = dag.units.length;
  for (let size = -1; size !== waiting.size;) {
    size = waiting.size;
    for (const held of waiting.next()) {
      const found = resolveParents(committee, dag, held.unit.header, held.parents);
      if (found.type === "resolved") admit(scope, held.unit, found.parents, held);
      if (found.type === "invalid") scope.node.peers.blame(held.from);
      if (found.type === "resolved" || found.type === "invalid") waiting.remove(held);
    }
  }
  if (dag.units.length > before) announceGrowth(scope);
}
