// Lies that spoil what the honest code says.
import { unlessInvalid } from "../../../protocol/errors.ts";
import { readEnvelope } from "../../../protocol/wire/envelope.ts";
import type { EpochMessage, Message } from "../../../protocol/wire/messages.ts";
import type { Forger, Lie } from "../forgery.ts";

function flipped({ world: { random } }: Forger, bytes: Uint8Array): Uint8Array {
  const copy = bytes.slice();
  if (copy.length > 0) copy[random.below(copy.length)]! ^= 1 << random.below(8);
  return copy;
}

/** Half of its shares are well-formed shares of something else. */
export const badShares: Lie = ({ world: { random }, machine }) => {
  const honest = machine.bls;
  machine.bls = {
    ...honest,
    createShares: (keys, nonce) =>
      honest.createShares(
        keys,
        random.chance(0.5) ? nonce : { ...nonce, message: random.bytes(32) },
      ),
  };
};

export const wrongReplies: Lie = (forger) => {
  const { random } = forger.world;
  forger.rewriteInEpoch((message): EpochMessage[] => {
    if (message.type === "secret") {
      return [{ ...message, signature: flipped(forger, message.signature) }];
    }
    if (message.type === "links") {
      return [{
        ...message,
        links: message.links.map((it) => ({ ...it, parents: it.parents.toReversed() })),
      }];
    }
    if (message.type === "summary") {
      return [{ ...message, summary: { ...message.summary, height: 1e9 } }];
    }
    if (message.type !== "unit" || !message.parents) return [message];
    return [{
      ...message,
      unit: { ...message.unit, payload: flipped(forger, message.unit.payload) },
    }];
  });
  forger.rewrite((message): Message[] => {
    if (message.type === "status") return [{ ...message, length: 1e12, epoch: message.epoch + 5 }];
    if (message.type === "recalled") {
      return [{ ...message, stampProof: undefined, seal: undefined }];
    }
    if (message.type !== "segment") return [message];
    const blocks = message.segment.blocks.map((it) => ({ ...it, body: flipped(forger, it.body) }));
    return random.chance(0.5) ? [] : [{ ...message, segment: { ...message.segment, blocks } }];
  });
};

/** Random bytes, and its own messages with one bit changed: as they are, and signed again. */
export const garbage: Lie = (forger) => {
  const { world: { random }, machine } = forger;
  const earlier = machine.tamper;
  machine.tamper = (to, envelope) =>
    (earlier?.(to, envelope) ?? [envelope]).flatMap((bytes) => {
      if (random.chance(0.7)) return [bytes];
      if (random.chance(0.05)) return [random.bytes(random.below(200)), flipped(forger, bytes)];
      const envelope = unlessInvalid(() => readEnvelope(bytes));
      if (!envelope) return [bytes];
      const { body, attached } = envelope;
      // Most fields that steer the code are in the first bytes.
      const cut = random.pick([8, 16, body.length]);
      const changed = attached.length > 0 && random.chance(0.25)
        ? { body: [body], attached: [flipped(forger, attached)] }
        : {
          body: [flipped(forger, body.subarray(0, cut)), body.subarray(cut)],
          attached: [attached],
        };
      return [forger.seal([changed]), bytes];
    });
};
