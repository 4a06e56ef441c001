import type { AnyMachineSnapshot } from "xstate";
import { changeStatusOf } from "../../protocol/change/progress.ts";
import { rankOf } from "../../protocol/committee.ts";
import { protocolAfter } from "../../protocol/term.ts";
import type { PeerStatus, Phase, Status } from "../api.ts";
import { leavingReason, roleOf } from "../change/role.ts";
import type { Closing } from "../closer/closing.ts";
import type { Peer } from "../link/peers.ts";
import type { Recall } from "../member/recall.ts";
import type { Stall } from "./progress.ts";
import type { ValidatorState } from "./state.ts";

const TWIN =
  "another process is running with this key, so this one only observes; stop one of them";
const LOST = "a certificate covers entries that no validator holds";
const UNHEARD = "does not hear this validator";

function chartOf(state: ValidatorState, name: string): AnyMachineSnapshot | undefined {
  const snapshot = state.mail.actors.get(name)?.getSnapshot();
  return snapshot?.status === "active" ? snapshot : undefined;
}

function isDeaf({ peers }: ValidatorState, peer: Peer): boolean {
  return peers.isUp(peer) && peer.flow.isUnheard;
}

function named(validators: readonly number[]): string {
  return `validator${validators.length > 1 ? "s" : ""} ${validators.join(", ")}`;
}

function peerStatus(state: ValidatorState, peer: Peer): PeerStatus {
  const { index, heardMs, mismatch, claims } = peer;
  const dag = state.currentEpoch?.store.dag;
  const rank = state.currentEpoch ? rankOf(state.currentEpoch.committee, index) : -1;
  const detail = mismatch ?? (isDeaf(state, peer) ? `it ${UNHEARD}` : undefined);
  return {
    validator: index,
    link: state.peers.isUp(peer) ? "up" : mismatch ? "mismatch" : "silent",
    ...(detail ? { detail } : {}),
    silentMs: heardMs === undefined ? null : Math.round(state.nowMs - heardMs),
    epoch: claims.epoch,
    length: claims.length,
    lagRounds: dag && rank >= 0 ? dag.height + 1 - dag.chainLength(rank) : 0,
  };
}

function isBanned({ currentEpoch }: ValidatorState, { index }: Peer): boolean {
  return !!currentEpoch?.store.forks.bans.has(rankOf(currentEpoch.committee, index));
}

function absenceOf(state: ValidatorState, peer: Peer): string {
  if (isBanned(state, peer)) return "has forked";
  if (isDeaf(state, peer)) return UNHEARD;
  if (state.peers.isUp(peer)) return "is observing";
  return peer.mismatch ? `does not match (${peer.mismatch})` : "is silent";
}

/** Why too few validators can take part, if that is so. */
function shortage(state: ValidatorState, isCounted: (peer: Peer) => boolean): string | undefined {
  const { committee: { quorum, size }, peers } = state;
  const absent = peers.others.filter((peer) => !isCounted(peer));
  if (size - absent.length >= quorum) return undefined;
  const causes = absent.map((peer) => `validator ${peer.index} ${absenceOf(state, peer)}`);
  return `no quorum: ${size - absent.length} of ${size} validators take part and ${quorum} are ` +
    `needed; ${causes.join(", ")}`;
}

/** The name of beacon setup's innermost state, in words. */
function setupPhase({ currentEpoch }: ValidatorState): string {
  const value = currentEpoch?.mail.actors.get("setup")?.getSnapshot().value ?? "summingKeys";
  return String(value.growing ?? value).replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace("multi coins", "MultiCoins");
}

function recallReason(state: ValidatorState, { missing }: Recall): string {
  const asking = "asking peers what it signed before";
  const lack = shortage(state, (peer) => state.peers.isUp(peer) && !isDeaf(state, peer));
  const doubt = state.membership.restoration.isUnsure && missing.length > 0 &&
    `its data is empty or restored, so it waits for ${named(missing)}`;
  return [asking, lack, doubt].filter(Boolean).join("; ");
}

/** By what every peer claims. */
function areEntriesLost(
  { finality, log, peers, membership: { expectedPeers } }: ValidatorState,
): boolean {
  const certified = finality.highest?.checkpoint.length ?? 0;
  return log.length < certified &&
    expectedPeers.map((index) => peers.get(index)!)
      .every((peer) => peers.isUp(peer) && peer.claims.length < certified);
}

function closingReason(state: ValidatorState, closing: Closing): string {
  const { journal } = state;
  const { unfrozen, hasLostCertified } = closing;
  const step = areEntriesLost(state) || (hasLostCertified && unfrozen.length === 0)
    ? LOST
    : unfrozen.length > 0
    ? `it waits for ${named(unfrozen)}`
    : "comparing logs";
  return `too many validators observe, so all must agree to close epoch ${journal.epoch}: ${step}`;
}

/** The best known cause. */
function stallReason(state: ValidatorState, { work, seconds }: Stall): string {
  const { currentEpoch, log, finality } = state;
  if (work === "certifying") {
    return `too few validators have signed its checkpoints for ${seconds} s`;
  }
  if (work === "queue") {
    return `the log grows, but its oldest transaction has waited ${seconds} s: ` +
      "its messages reach the others late, or not at all";
  }
  const creators = new Set(
    currentEpoch?.waiting.all().map(({ unit }) => currentEpoch.peers.numberOf(unit.header.creator)),
  );
  const cause = !currentEpoch || state.ledger.isBehind
    ? `it has ${log.length} of ${finality.highest?.checkpoint.length} entries, and waits for the rest`
    : currentEpoch.voting.finished
    ? `too few validators have signed the end of epoch ${currentEpoch.epoch}`
    : creators.size > 0
    ? `units of ${named([...creators].sort((a, b) => a - b))} lack parents that no peer sends`
    : currentEpoch.voting.wanted.size > 0
    ? "it lacks shares of the coin"
    : `too few units arrive for round ${currentEpoch.store.dag.height + 1}`;
  return `nothing has been ordered for ${seconds} s: ${cause}`;
}

function joiningReason(state: ValidatorState, member: AnyMachineSnapshot): string {
  const { committee, log, lag, finality, seating: { proposal, isPassedOver } } = state;
  if (isPassedOver) return "the change that added it has been cancelled";
  if (!proposal || !lag.isCurrent) {
    return `it has ${log.length} of ${finality.highest?.checkpoint.length ?? log.length} entries`;
  }
  if (member.matches("recalling")) {
    return `asking the new members what it signed before; it waits for ${
      named(member.context.recall.missing)
    }`;
  }
  const waitsFor = changeStatusOf(committee, log.standing)?.waitsFor ?? [];
  return `the change waits for ${waitsFor.length > 0 ? named(waitsFor) : "its handover"}`;
}

function phaseOf(state: ValidatorState, stopped: boolean): [Phase, string?] {
  const { finality, journal, log, currentEpoch, peers } = state;
  const [link, member] = [chartOf(state, "link"), chartOf(state, "member")];
  if (stopped) return ["stopped", "the validator has stopped"];
  if (state.closed || !link || !member) return ["restarting", "an actor failed; see the log"];
  const role = roleOf(state);
  if (role === "retired") return ["retired", "it has left the committee, and is safe to stop"];
  if (link.matches("down")) return ["stalled", `the bus is down: ${link.context.reason}`];
  if (link.matches("connecting")) return ["stalled", "connecting to the bus"];
  if (role === "leaving") {
    return ["following", `it has left the committee; ${leavingReason(state)}`];
  }
  if (role !== "member") return ["joining", joiningReason(state, member)];
  if (member.matches("recalling")) return ["recalling", recallReason(state, member.context.recall)];
  if (member.matches("standingBy")) return ["observing", TWIN];
  const closer = chartOf(state, "closer");
  if (member.matches("frozen") && closer) {
    return [
      state.journal.maySign ? "stalled" : "observing",
      closingReason(state, closer.context.closing),
    ];
  }
  if (member.matches("catchingUp") && log.blocks < (finality.seal?.checkpoint.blocks ?? Infinity)) {
    const target = finality.highest?.checkpoint.length ?? 0;
    const progress = `it has ${log.length} of ${target} entries`;
    if (chartOf(state, "skip")?.matches("fetching")) {
      return ["catching-up", `${progress}; peers have pruned the next, so it is skipping ahead`];
    }
    return ["catching-up", areEntriesLost(state) ? `${progress}; ${LOST}` : progress];
  }
  const lack = shortage(
    state,
    (peer) =>
      peers.isActive(peer.index, journal.epoch) && !isBanned(state, peer) && !isDeaf(state, peer),
  );
  if (!state.journal.maySign && state.membership.isKeyInUse) return ["observing", TWIN];
  if (!state.journal.maySign) {
    const wait =
      `its disk lacked something that it had signed, so it signs again from epoch ${journal.signsFrom}`;
    const observers = peers.others.filter((it) => it.claims.signsFrom > journal.epoch).length + 1;
    const remedy = observers > state.committee.f && !state.membership.restoration.mayClose
      ? "too many observe for an epoch to end: see sign-again --help"
      : undefined;
    return ["observing", [wait, lack, remedy].filter(Boolean).join("; ")];
  }
  if (!state.keyring.coinKeys || journal.epoch === 0) {
    return ["setup", lack ?? `making the coin's keys: ${setupPhase(state)}`];
  }
  if (lack) return ["stalled", lack];
  if (member.matches("awaitingKeys")) {
    return [
      "catching-up",
      "it is opening its share of the coin, or recovering that from its peers",
    ];
  }
  const intake = state.bus.faults?.().find(({ part }) => part === "intake");
  if (intake) return ["stalled", `it cannot take transactions from the bus: ${intake.cause}`];
  if (member.matches("inEpoch") && !currentEpoch) {
    return ["restarting", "an actor failed; see the log"];
  }
  const { stall } = state.progress;
  return stall ? ["stalled", stallReason(state, stall)] : ["ordering"];
}

function consentsOf({ me, upgrade, currentEpoch }: ValidatorState): number[] {
  const consents = new Set(currentEpoch?.voting.consents);
  if (upgrade.consents) consents.add(me);
  return [...consents].sort((a, b) => a - b);
}

export function leftBehind(
  { retention, log }: Pick<ValidatorState, "retention" | "log">,
): string | undefined {
  if (retention || !log.leftBehind) return undefined;
  return `its log begins at position ${log.first}. It does not serve the older entries that it had, ` +
    `and leaves them in data/${log.leftBehind} and the other files of blocks below offset ` +
    `${log.base!.offset}: stop it and move those away, or set --retain to delete them`;
}

export function statusOf(state: ValidatorState, stopped: boolean): Status {
  const { committee, pool } = state;
  const protocol = protocolAfter(committee, state.finality.seal);
  const [phase, reason] = phaseOf(state, stopped);
  const change = changeStatusOf(committee, state.log.standing);
  return {
    validator: state.me,
    network: committee.network,
    committee: committee.hash,
    mode: committee.mode,
    validators: committee.size,
    members: committee.numbers,
    ...change && { change },
    protocol,
    ...(protocol === 1 ? { consents: consentsOf(state) } : {}),
    state: phase,
    ...(reason ? { reason } : {}),
    epoch: state.journal.epoch,
    round: Math.max(0, state.currentEpoch?.store.dag.height ?? 0),
    length: state.store.flushed.length,
    certified: state.ledger.certifiedLength,
    first: state.log.first,
    warnings: [
      state.clockWatch.warning,
      state.spaceWatch.warning,
      state.setAside.warning,
      leftBehind(state),
    ].filter((it) => it !== undefined),
    forkers: [...state.evidence.proofs.keys()].sort((a, b) => a - b),
    bus: chartOf(state, "link")?.value ?? "down",
    faults: state.bus.faults?.() ?? [],
    holdsCoinShare: state.keyring.coinKeys?.tossingKey !== undefined &&
      state.keyring.coinKeys.committee.ordinal === committee.ordinal,
    queue: { transactions: pool.count, bytes: pool.weight, full: pool.full },
    peers: state.peers.others.map((peer) => peerStatus(state, peer)),
  };
}
