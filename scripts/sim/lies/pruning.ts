// Lies about what is pruned, and about what a validator needs to skip ahead.
import { GENESIS_STANDING } from "../../../protocol/change/standing.ts";
import type { Start, WindowPart } from "../../../protocol/log/start.ts";
import type { Message } from "../../../protocol/wire/messages.ts";
import type { Lie } from "../forgery.ts";

function flipped(bytes: Uint8Array): Uint8Array {
  return bytes.map((byte, i) => i === bytes.length - 1 ? byte ^ 1 : byte);
}

/** It gives no blocks, and tells everyone that they are gone. */
export const claimsPruned: Lie = (forger) => {
  const { world: { random } } = forger;
  forger.rewrite((message) => {
    if (message.type === "segment") return [];
    if (message.type !== "status") return [message];
    const height = random.pick([1, 1 + random.below(100), 2 ** 40]);
    return [message, { type: "pruned", height, start: undefined }];
  });
};

/** Its start is under a mere certificate, or has a part changed. */
export const falseStart: Lie = (forger) => {
  const { world: { random }, machine } = forger;
  const unsealed = ({ anchor }: Start): Partial<Start> => {
    const endorsements = anchor.certificate.endorsements.slice(0, machine.committee.f + 1);
    return { anchor: { ...anchor, certificate: { ...anchor.certificate, endorsements } } };
  };
  const change = random.pick<(start: Start) => Partial<Start>>([
    unsealed,
    unsealed,
    () => ({ standing: GENESIS_STANDING }),
    ({ closing }) => ({ closing: { ...closing, body: flipped(closing.body) } }),
    ({ firstPath }) => ({ firstPath: firstPath.toReversed() }),
  ]);
  forger.rewrite((message) => [
    message.type === "pruned" && message.start
      ? { ...message, start: { ...message.start, ...change(message.start) } }
      : message,
  ]);
};

export const falseWindow: Lie = (forger) => {
  const change = forger.world.random.pick<(part: WindowPart) => Partial<WindowPart>>([
    ({ ids }) => ({ ids: flipped(ids) }),
    ({ ids }) => ({ ids: flipped(ids) }),
    ({ headers }) => ({ headers: headers.slice(1) }),
    ({ path }) => ({ path: path.toReversed() }),
  ]);
  forger.rewrite((message) => [
    message.type === "window"
      ? { ...message, part: { ...message.part, ...change(message.part) } }
      : message,
  ]);
};

/** It offers a true start, and keeps back something that must follow. */
export const stallsSkips: Lie = (forger) => {
  const kept = forger.world.random.pick<Message["type"]>(["window", "firstBlock", "segment"]);
  forger.rewrite((message) => message.type === kept ? [] : [message]);
};
