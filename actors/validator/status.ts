import type { AnyMachineSnapshot } from "xstate";
import type { PeerStatus, Status, ValidatorState } from "../api.ts";
import type { Closing } from "../closer/closing.ts";
import type { Peer } from "../link/peers.ts";
import type { Recall } from "../member/recall.ts";
import type { Stall } from "./progress.ts";
import type { Node } from "./state.ts";

const TWIN =
  "another process is running with this key, so this one signs nothing; stop one of them";
const LOST = "a certificate covers entries that no validator holds";
const UNHEARD = "does not hear this validator";

function chartOf(node: Node, name: string): AnyMachineSnapshot | undefined {
  const snapshot = node.mail.actors.get(name)?.getSnapshot();
  return snapshot?.status === "active" ? snapshot : undefined;
}

function isDeaf({ peers }: Node, peer: Peer): boolean {
  return peers.isUp(peer) && peer.flow.isUnheard;
}

function named(validators: readonly number[]): string {
  return `validator${validators.length > 1 ? "s" : ""} ${validators.join(", ")}`;
}

function peerStatus(node: Node, peer: Peer): PeerStatus {
  const { index, heardMs, mismatch, claims } = peer;
  const dag = node.scope?.store.dag;
  const detail = mismatch ?? (isDeaf(node, peer) ? `it ${UNHEARD}` : undefined);
  return {
    validator: index,
    link: node.peers.isUp(peer) ? "up" : mismatch ? "mismatch" : "silent",
    ...(detail ? { detail } : {}),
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
  if (isDeaf(node, peer)) return UNHEARD;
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

function recallReason(node: Node, { missing }: Recall): string {
  const asking = "asking peers what it signed before";
  const lack = shortage(node, (peer) => node.peers.isUp(peer) && !isDeaf(node, peer));
  const doubt = node.restoration.isUnsure && missing.length > 0 &&
    `its data is empty or restored, so it waits for ${named(missing)}`;
  return [asking, lack, doubt].filter(Boolean).join("; ");
}

/** By what every peer claims. */
function areEntriesLost({ finality, log, peers, expectedPeers }: Node): boolean {
  const certified = finality.highest?.checkpoint.length ?? 0;
  return log.length < certified &&
    expectedPeers.map((index) => peers.get(index)!)
      .every((peer) => peers.isUp(peer) && peer.claims.length < certified);
}

function closingReason(node: Node, closing: Closing): string {
  const { journal } = node;
  const { unfrozen, hasLostCertified } = closing;
  const step = areEntriesLost(node) || (hasLostCertified && unfrozen.length === 0)
    ? LOST
    : unfrozen.length > 0
    ? `it waits for ${named(unfrozen)}`
    : "comparing logs";
  return `too many validators observe, so all must agree to close epoch ${journal.epoch}: ${step}`;
}

/** The best known cause. */
function stallReason(node: Node, { work, seconds }: Stall): string {
  const { scope, log, finality } = node;
  if (work === "certifying") {
    return `too few validators have signed its checkpoints for ${seconds} s`;
  }
  if (work === "queue") {
    return `the log grows, but its oldest transaction has waited ${seconds} s: ` +
      "its messages reach the others late, or not at all";
  }
  const creators = new Set(scope?.waiting.all().map(({ unit }) => unit.header.creator));
  const cause = !scope || node.isBehind
    ? `it has ${log.length} of ${finality.highest?.checkpoint.length} entries, and waits for the rest`
    : scope.finished
    ? `too few validators have signed the end of epoch ${scope.epoch}`
    : creators.size > 0
    ? `units of ${named([...creators].sort((a, b) => a - b))} lack parents that no peer sends`
    : scope.wanted.size > 0
    ? "it lacks shares of the coin"
    : `too few units arrive for round ${scope.store.dag.height + 1}`;
  return `nothing has been ordered for ${seconds} s: ${cause}`;
}

function stateOf(node: Node, stopped: boolean): [ValidatorState, string?] {
  const { finality, journal, log, scope, peers } = node;
  const [link, member] = [chartOf(node, "link"), chartOf(node, "member")];
  if (stopped) return ["stopped", "the validator has stopped"];
  if (node.closed || !link || !member) return ["restarting", "an actor failed; see the log"];
  if (link.matches("down")) return ["stalled", `the bus is down: ${link.context.reason}`];
  if (link.matches("connecting")) return ["stalled", "connecting to the bus"];
  if (member.matches("recalling")) return ["recalling", recallReason(node, member.context.recall)];
  if (member.matches("standingBy")) return ["observing", TWIN];
  const closer = chartOf(node, "closer");
  if (member.matches("frozen") && closer) {
    return [node.maySign ? "stalled" : "observing", closingReason(node, closer.context.closing)];
  }
  if (member.matches("catchingUp") && log.blocks < (finality.seal?.checkpoint.blocks ?? Infinity)) {
    const target = finality.highest?.checkpoint.length ?? 0;
    const progress = `it has ${log.length} of ${target} entries`;
    return ["catching-up", areEntriesLost(node) ? `${progress}; ${LOST}` : progress];
  }
  const lack = shortage(
    node,
    (peer) =>
      peers.isActive(peer.index, journal.epoch) && !isBanned(node, peer) && !isDeaf(node, peer),
  );
  if (!node.maySign && node.renewedSilences > 1) return ["observing", TWIN];
  if (!node.maySign) {
    const wait =
      `its disk lacked something that it had signed, so it signs again from epoch ${journal.silentUntil}`;
    const observers = peers.others.filter((it) => it.claims.silentUntil > journal.epoch).length + 1;
    const remedy = observers > node.committee.f && !node.restoration.mayClose
      ? "too many observe for an epoch to end: see sign-again --help"
      : undefined;
    return ["observing", [wait, lack, remedy].filter(Boolean).join("; ")];
  }
  if (!node.coinKeys || journal.epoch === 0) {
    return ["setup", lack ?? `making the coin's keys: ${setupPhase(node)}`];
  }
  if (lack) return ["stalled", lack];
  const intake = node.ports.bus.faults?.().find(({ part }) => part === "intake");
  if (intake) return ["stalled", `it cannot take transactions from the bus: ${intake.cause}`];
  if (member.matches("inEpoch") && !scope) return ["restarting", "an actor failed; see the log"];
  const { stall } = node.progress;
  return stall ? ["stalled", stallReason(node, stall)] : ["ordering"];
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
