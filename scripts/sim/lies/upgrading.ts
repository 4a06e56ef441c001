// Lies about which protocol runs, and which comes next.
import { NO_BYTES, range } from "../../../protocol/bytes.ts";
import { CONSENT } from "../../../protocol/consent.ts";
import { createUnit } from "../../../protocol/dag/unit.ts";
import type { Checkpoint } from "../../../protocol/log/certificate.ts";
import { checkpointHash } from "../../../protocol/log/checkpoint.ts";
import { termHash, upgradedTerm } from "../../../protocol/term.ts";
import type { Message } from "../../../protocol/wire/messages.ts";
import { type Forger, type Lie, messagesIn } from "../forgery.ts";

function signed(
  { world, signer }: Forger,
  checkpoint: Checkpoint,
): Message & { type: "checkpoint" } {
  const signature = signer.sign(checkpointHash(world.committee, checkpoint));
  return { type: "checkpoint", checkpoint, signature };
}

/** It consents, and then signs for whichever protocol does not follow. */
export const falseConsent: Lie = (forger) => {
  const { world: { committee }, machine } = forger;
  machine.consents = true;
  forger.rewrite((message) => {
    if (message.type !== "checkpoint" || !message.checkpoint.closing) return [message];
    const { epoch, next } = message.checkpoint;
    const term = next === committee.hash ? upgradedTerm(committee, epoch + 1) : undefined;
    return [signed(forger, { ...message.checkpoint, next: termHash(committee, term) })];
  });
};

/** Some see its consent, and the others a round-0 unit without. */
export const forkedConsent: Lie = (forger) => {
  const { world, machine } = forger;
  const told = new Set(world.machines.filter(() => world.random.chance(0.5)));
  world.onStart.push((started, { state }) => {
    if (started === machine) state.journal.observeUntil = () => {};
  });
  forger.rewriteInEpoch((message, to) => {
    if (message.type !== "unit" || message.delivery) return [message];
    const { creator, round } = message.unit.header;
    if (creator !== machine.index || round > 0) return [message];
    const share = told.has(to) ? CONSENT : undefined;
    return [{ ...message, unit: forger.altered(message.unit, { share }) }];
  });
};

/**
 * It brings the upgrade about, and then keeps stragglers going. It hands them seals and blocks in
 * envelopes that they can read, joins their epochs, and makes certificates of all that they sign.
 */
export const abetsStragglers: Lie = (forger) => {
  const { world, machine, signer } = forger;
  const { committee } = world;
  machine.consents = true;
  forger.rewrite((message, to) => {
    if (!to.straggles) return [message];
    forger.say(to, message);
    return [];
  });
  world.onPublish.push((from, envelope) => {
    for (const message of from.straggles ? messagesIn(envelope) : []) {
      if (message.type === "checkpoint" && message.checkpoint.closing) {
        const own = signed(forger, message.checkpoint);
        const endorsements = [
          { signer: from.index, signature: message.signature },
          { signer: machine.index, signature: own.signature },
        ];
        const certificate = { checkpoint: message.checkpoint, endorsements };
        const more = committee.f === 1 ? [{ type: "certificate", certificate } as const] : [];
        for (const to of world.honest) forger.say(to, own, ...more);
      } else if (message.type === "epoch" && message.message.type === "unit") {
        const { epoch } = message;
        if (world.committeeIn(epoch).protocol === 1) continue;
        const draft = { epoch, round: 0, parents: [], share: undefined, payload: NO_BYTES };
        const unit = createUnit({ ...committee, protocol: 1 }, signer, draft);
        forger.say(from, { ...message, message: { ...message.message, unit, parents: undefined } });
      }
    }
  });
};

/** Ahead of a message of an epoch comes the same under the other protocol, signed anew if it can. */
export const otherProtocol: Lie = (forger) => {
  const { world: { random } } = forger;
  forger.rewrite((outer, to) => {
    if (outer.type !== "epoch" || random.chance(0.5)) return [outer];
    const other = outer.protocol === 1 ? 2 : 1;
    let { message } = outer;
    if (message.type === "unit" && message.unit.header.creator === forger.rankIn(outer.epoch)) {
      const changes = { clockMs: other === 1 ? undefined : 0, notesDigest: undefined };
      message = { ...message, unit: forger.altered(message.unit, changes) };
    }
    // Under the epoch's own protocol it is blamed for that, and soon nobody would listen.
    const protocol = random.pick([...range(9).map(() => other), outer.protocol]) as typeof other;
    forger.say(to, { ...outer, protocol, message });
    return [outer];
  });
};
