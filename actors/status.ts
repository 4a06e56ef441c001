import type { AnyMachineSnapshot } from "xstate";
import type { PeerStatus, Status, ValidatorState } from "./api.ts";
import type { Node } from "./node.ts";
import type { Peer } from "./peers.ts";

function chartOf(node: Node, name: string): AnyMachineSnapshot | undefined {
  const snapshot = node.mail.actors.get(name)?.getSnapshot();
  return snapshot?.status === "active" ? snapshot : undefined;
}

function peerStatus(node: Node, peer: Peer): PeerStatus {
  const { index, heardMs, mismatch, claims } = peer;
  const dag = node.scope?.store.dag;
  return {
    validator: index,
    link: node.peers.isUp(peer) ? "up" : mismatch ? "mismatch" : "silent",
    ...(mismatch ? { detail: mismatch } : {}),
    silentMs: heardMs === undefined ? null : Math.round(node.nowMs - heardMs),
    epoch: claims.epoch,
    length: claims.length,
    lagRounds: dag ? dag.height + 1 - dag.chainLength(index) : 0,
  };
}

function isBanned({ scope }: Node, { index }: Peer): boolean {
  return scope?.store.forks.bans.has(index) ?? false;
}

function absenceOf(node: Node, peer: Peer): string {
  if (isBanned(node, peer)) return "has forked";
  if (node.peers.isUp(peer)) return "is observing";
  return peer.mismatch ? `does not match (${peer.mismatch})` : "is silent";
}

/** Why too few validators can take part, if that is so. */
function shortage(node: Node, isCounted: (peer: Peer) => boolean): string | undefined {
  const { committee: { quorum, size }, peers } = node;
  const absent = peers.others.filter((peer) => !isCounted(peer));
  if (size - absent.length >= quorum) return undefined;
  const causes = absent.map((peer) => `validator ${peer.index} ${absenceOf(node, peer)}`);
  return `no quorum: ${size - absent.length} of ${size} validators take part and ${quorum} are ` +
    `needed; ${causes.join(", ")}`;
}

/** The name of beacon setup's innermost state, in words. */
function setupPhase({ scope }: Node): string {
  const state = scope?.mail.actors.get("setup")?.getSnapshot().value ?? "summingKeys";
  return String(state.growing ?? state).replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace("multi coins", "MultiCoins");
}

function stateOf(node: Node, stopped: boolean): [ValidatorState, string?] {
  const { finality, journal, log, scope, peers } = node;
  const [link, member] = [chartOf(node, "link"), chartOf(node, "member")];
  if (stopped) return ["stopped", "the validator has stopped"];
  if (node.closed || !link || !member) return ["restarting", "an actor failed; see the log"];
  if (link.matches("down")) return ["stalled", `the bus is down: ${link.context.reason}`];
  if (link.matches("connecting")) return ["stalled", "connecting to the bus"];
  if (member.matches("recalling")) {
    const asking = "asking peers what it signed before";
    const lack = shortage(node, (peer) => peers.isUp(peer));
    return ["recalling", lack ? `${asking}; ${lack}` : asking];
  }
  if (member.matches("catchingUp") && log.blocks < (finality.seal?.checkpoint.blocks ?? Infinity)) {
    const target = finality.highest?.checkpoint.length ?? 0;
    return ["catching-up", `it has ${log.length} of ${target} entries`];
  }
  const lack = shortage(
    node,
    (peer) => peers.isActive(peer.index, journal.epoch) && !isBanned(node, peer),
  );
  if (!node.coinKeys || journal.epoch === 0) {
    return ["setup", lack ?? `making the coin's keys: ${setupPhase(node)}`];
  }
  if (!node.maySign) {
    const wait =
      `its disk lacked something that it had signed, so it signs again from epoch ${journal.silentUntil}`;
    return ["observing", lack ? `${wait}; ${lack}` : wait];
  }
  if (lack) return ["stalled", lack];
  const intake = node.ports.bus.faults?.().find(({ part }) => part === "intake");
  if (intake) return ["stalled", `it cannot take transactions from the bus: ${intake.cause}`];
  if (member.matches("inEpoch") && !scope) return ["restarting", "an actor failed; see the log"];
  return ["ordering"];
}

export function statusOf(node: Node, stopped: boolean): Status {
  const { committee, pool } = node;
  const [state, reason] = stateOf(node, stopped);
  return {
    validator: node.me,
    network: committee.network,
    committee: committee.hash,
    mode: committee.mode,
    validators: committee.size,
    state,
    ...(reason ? { reason } : {}),
    epoch: node.journal.epoch,
    round: Math.max(0, node.scope?.store.dag.height ?? 0),
    length: node.flushedLength,
    certified: node.certifiedLength,
    forkers: [...node.evidence.proofs.keys()].sort((a, b) => a - b),
    bus: chartOf(node, "link")?.value ?? "down",
    faults: node.ports.bus.faults?.() ?? [],
    holdsCoinShare: node.coinKeys?.tossingKey !== undefined,
    queue: { transactions: pool.count, bytes: pool.weight, full: pool.full },
    peers: node.peers.others.map((peer) => peerStatus(node, peer)),
  };
}
