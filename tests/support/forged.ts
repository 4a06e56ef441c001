// What liars make by hand in directed runs.
import { shardsOf } from "../../protocol/broadcast/shards.ts";
import { NO_BYTES, utf8 } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { alertCodec, forkerOf } from "../../protocol/dag/fork.ts";
import { createUnit } from "../../protocol/dag/unit.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { inEpoch, unitMessage } from "./world.ts";

/** A unit of epoch 1. With a text, it holds a transaction of each size under that key. */
export function unitBy(forger, round, parents, text = undefined, sizes = [0]) {
  const transactions = sizes.map((size, i) => ({
    key: utf8(`${text} ${i}`),
    data: new Uint8Array(size),
  }));
  const payload = text === undefined ? NO_BYTES : encodePayload(transactions).bytes;
  const sorted = parents.toSorted((a, b) => a.creator - b.creator);
  const draft = { epoch: 1, round, parents: sorted, share: undefined, payload };
  const unit = createUnit(forger.world.committee, forger.signer, draft);
  const parentHashes = sorted.map(({ hash }) => hash);
  return { ...unit, creator: forger.machine.index, round, parentHashes };
}

export function withParents(unit) {
  return unitMessage(unit, unit.parentHashes);
}

export function linksOf(units, protocol = 2) {
  const links = units.map(({ header, parentHashes }) => ({ header, parents: parentHashes }));
  return inEpoch(1, { type: "links", links }, protocol);
}

/** Shows every honest validator a fork, and has them deliver an alert that pledges `top`. */
export async function pledge(it, liar, proof, { round, hash }) {
  const shards = shardsOf(it.world.committee, encode(alertCodec, { proof, top: { round, hash } }));
  const { protocol } = it.world.committee;
  const instance = { kind: "alert", sender: liar.machine.index, slot: forkerOf(proof) };
  for (const to of it.world.honest) {
    const step = { type: "propose", shard: shards[to.index] };
    liar.say(
      to,
      inEpoch(1, { type: "fork", proof }, protocol),
      inEpoch(1, { type: "broadcast", instance, step }, protocol),
    );
  }
  await it.until(() =>
    it.world.honest.every(({ validator }) =>
      validator.state.currentEpoch.store.forks.alertBy(instance.sender, instance.slot)
    )
  );
  await it.pass(20);
}

/** The harshest loss of power: nothing that was not flushed is left. */
export function loseUnflushed(it, machine) {
  it.world.kill(machine);
  for (const file of machine.disk.files.values()) file.size = file.flushed;
}
