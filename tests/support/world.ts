import { protocolOf } from "../../protocol/dag/unit.ts";
import { signerOf } from "../../protocol/signing.ts";
import { encodeMessage, readEnvelope, sealEnvelope } from "../../protocol/wire/envelope.ts";
import { Forger } from "../../scripts/sim/forgery.ts";
import { messagesIn } from "../../scripts/sim/forgery.ts";
import { Referee } from "../../scripts/sim/referee.ts";
import { World } from "../../scripts/sim/world.ts";

/** A simulated network that has not started, with a way to watch and cut its links. */
export function stage(plan = {}) {
  const logs = [];
  const logger = (machine, level, message, fields) =>
    logs.push({ machine, level, message, fields });
  const world = new World({ seed: 1, size: 4, mode: "quick", keys: "stand-in", logger, ...plan });
  const referee = new Referee(world);
  const plain = world.carrier;
  const taps = [];
  const it = {
    world,
    referee,
    logs,
    machines: world.machines,
    /** Envelopes for which this is true are lost. */
    cut: (_from, _to, _messages) => false,
    /** Single messages for which this is true are lost, and the rest of their envelope arrives. */
    drop: undefined,
    tap: (listener) => taps.push(listener),
    liar: (index) => new Forger(world, world.machines[index]),
    startHonest: () => world.honest.forEach((machine) => machine.validator ?? world.start(machine)),
    state: (index) => world.machines[index].validator.state,
    async until(condition, limitMs = 60_000) {
      if (!await referee.run(condition, limitMs)) throw new Error(`never happened: ${condition}`);
    },
    pass: (ms) => referee.run(() => false, ms),
    /** Keeps giving these machines transactions until the condition holds. */
    async load(machines, condition) {
      for (let left = 5000; !await referee.run(condition, 5); left--) {
        if (left === 0) throw new Error(`never happened under load: ${condition}`);
        referee.submit([world.random.pick(machines)]);
      }
    },
    /** Runs virtual time until the promise settles. */
    async await(promise) {
      let settled = false;
      promise.then(() => settled = true, () => settled = true);
      await it.until(() => settled);
      return promise;
    },
  };
  world.carrier = (from, to, envelope, deliver) => {
    const messages = messagesIn(envelope).map((m) => m.type === "epoch" ? m.message : m);
    for (const tap of taps) for (const message of messages) tap(message, from, to);
    if (it.cut(from, to, messages)) return;
    const kept = messagesIn(envelope).filter((_, i) => !it.drop?.(from, to, messages[i]));
    if (kept.length === messages.length) return plain(from, to, envelope, deliver);
    if (kept.length === 0) return;
    const signer = signerOf(world.committee, from.index, from.keys);
    const { label } = readEnvelope(envelope);
    world.inject(from, to, sealEnvelope(world.committee, signer, label, kept.map(encodeMessage)));
  };
  return it;
}

export function inEpoch(epoch, message, protocol = 2) {
  return { type: "epoch", protocol, epoch, message };
}

export function unitMessage(unit, parents = undefined) {
  return inEpoch(
    unit.header.epoch,
    { type: "unit", unit, parents, delivery: undefined },
    protocolOf(unit.header),
  );
}
