// Someone has the keys of all who have left, and of every liar, and signs on as the old committees.
import { NO_BYTES, utf8, ZERO_HASH } from "../../protocol/bytes.ts";
import { approvalOf, proposeChange } from "../../protocol/change/proposal.ts";
import { type Committee, rankOf } from "../../protocol/committee.ts";
import { createUnit } from "../../protocol/dag/unit.ts";
import { blockHash, rootOf } from "../../protocol/log/block.ts";
import type { Certificate, Checkpoint } from "../../protocol/log/certificate.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import { addLeaf, peakRows, rootOfPeaks } from "../../protocol/log/mountains.ts";
import type { Segment } from "../../protocol/log/proof.ts";
import { encodePayload, identify } from "../../protocol/log/transaction.ts";
import { signerOf } from "../../protocol/signing.ts";
import { termHash } from "../../protocol/term.ts";
import { type Message, ofCommittee } from "../../protocol/wire/messages.ts";
import { readNonce } from "../../protocol/wire/recall_nonce.ts";
import type { ValidatorState } from "../../actors/validator/state.ts";
import { Forger, messagesIn } from "./forgery.ts";
import type { Machine, World } from "./world.ts";

/** Slow enough that it is not barred for its faults. */
const INTERVAL_MS = 120;

function signedBy({ machines }: World, committee: Committee, checkpoint: Checkpoint): Certificate {
  const hash = checkpointHash(committee, checkpoint);
  const held = new Map(machines.filter(({ honest }) => !honest).map((it) => [it.index, it.keys]));
  const endorsements = [...held].filter(([signer]) => rankOf(committee, signer) >= 0)
    .map(([signer, keys]) => ({ signer, signature: signerOf(committee, signer, keys).sign(hash) }));
  return { checkpoint, endorsements };
}

/** A block that nobody has ordered, made to follow the victim's log, in this epoch. */
function falseSegment(
  world: World,
  old: Committee,
  { log }: ValidatorState,
  epoch: number,
): Segment {
  const { crypto } = old;
  const payload = identify(crypto, encodePayload([{ key: utf8("retired"), data: NO_BYTES }]));
  const [height, start, body] = [log.blocks, log.length, payload.bytes];
  const root = rootOf(old, body, payload);
  const header = {
    epoch,
    round: 1e6,
    place: 1,
    height,
    previous: log.lastHash,
    start,
    count: 1,
    root,
  };
  const peaks = peakRows(height).map(() => ZERO_HASH);
  const path = addLeaf(crypto, peaks, height, blockHash(old, header)).slice(1).map(() => ZERO_HASH);
  const certificate = signedBy(world, old, {
    epoch,
    blocks: height + 1,
    length: start + 1,
    root: rootOfPeaks(crypto, peaks),
    closing: false,
    next: termHash(old, old.origin?.handover.term),
  });
  return { blocks: [{ header, body }], anchor: { path, peaks, certificate } };
}

/** Only once every honest validator knows the handover by which this one left. */
export function signOn(world: World, machine: Machine, successor: Committee): void {
  const { random, clock } = world;
  const { previous: old, handover: { term, seal } } = successor.origin!;
  world.kill(machine);
  const forger = new Forger(world, machine);
  const { signer } = forger;

  const sealOf = (epoch: number, next: Checkpoint["next"] = seal.checkpoint.next): Certificate => {
    const blocks = seal.checkpoint.blocks + random.pick([-1, 0, 1, 1000]);
    return signedBy(world, old, { ...seal.checkpoint, epoch, blocks, root: ZERO_HASH, next });
  };
  const forgeries = (state: ValidatorState): (() => Message)[] => {
    const { committee, log, journal } = state;
    const epoch = random.pick([term.firstEpoch - 1, term.firstEpoch - 1, journal.epoch]);
    return [
      () => ({ type: "segment", segment: falseSegment(world, old, state, epoch), last: true }),
      () => ({ type: "certificate", certificate: sealOf(epoch) }),
      () => {
        const [{ checkpoint }, signers] = [sealOf(epoch), random.pick([old, committee])];
        const signature = signer.sign(checkpointHash(signers, checkpoint));
        return { type: "checkpoint", checkpoint, signature, ...ofCommittee(signers.ordinal) };
      },
      () => {
        const { signingKey, encryptionKey } = world.publicKeysOf(machine.keys);
        const members = [{ number: 1000, signingKey, encryptionKey, contact: { nats: "" } }];
        const ordinal = committee.ordinal + random.below(2);
        const coup = { ...term, ordinal, firstEpoch: epoch + 1, members };
        const handover = { term: coup, seal: sealOf(epoch, termHash(old, coup)) };
        return { type: "handover", handover };
      },
      () => {
        const rules = { ...random.pick([old, committee]), protocol: 2 } as const;
        const index = Math.min(rankOf(old, machine.index), rules.size - 1);
        const draft = { epoch, round: 0, parents: [], share: undefined, payload: NO_BYTES };
        const unit = createUnit(rules, { ...signer, index }, draft);
        return world.inEpoch(epoch, { type: "unit", unit, parents: [], delivery: undefined });
      },
      () => {
        const change = proposeChange(committee, log.standing.begun, { epochRounds: 1 });
        return { type: "note", note: approvalOf(old, log.standing, signer, change, clock.nowMs()) };
      },
    ];
  };
  const deceive = (to: Machine, count: number): void => {
    const state = to.validator?.state;
    if (!state || state.closed) return;
    forger.say(to, ...random.shuffled(forgeries(state)).slice(0, count).map((make) => make()));
  };
  forger.every(INTERVAL_MS, () => deceive(random.pick(world.honest), 2));
  // One that starts may be behind, and so in need of blocks.
  world.onStart.push((started) => clock.defer(() => deceive(started, Infinity)));
  world.onPublish.push((from, envelope) => {
    for (const message of from.honest ? messagesIn(envelope) : []) {
      if (message.type !== "recall" || readNonce(message.nonce)?.kind === "probe") continue;
      const seal = random.chance(0.3) ? sealOf(term.firstEpoch) : undefined;
      forger.say(from, { type: "recalled", nonce: message.nonce, stampProof: undefined, seal });
    }
  });
}
