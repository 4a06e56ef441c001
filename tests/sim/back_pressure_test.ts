// Windows and waits may change speed, and nothing else.
import assert from "node:assert/strict";
import { KiB, range } from "../../protocol/bytes.ts";
import { playNarrow } from "../../scripts/sim/plays/narrow.ts";
import { overWires } from "../../scripts/sim/wires.ts";
import { unitBy, withParents } from "../support/forged.ts";
import { inEpoch, stage, unitMessage } from "../support/world.ts";

const LINKS = [
  ["burst", "quick", { up: 1 }, 8, 256 * KiB],
  ["burst", "rbc", { up: 1 }, 8, 256 * KiB],
  ["burst", "quick", { up: 8 }, 128, 64_000],
  ["catch-up", "quick", { down: 1 }, 12, 250_000],
  ["catch-up", "rbc", { down: 4 }, 64, 64_000],
];

for (const [task, mode, bandwidth, transactions, dataBytes] of LINKS) {
  Deno.test(`${mode}: a ${task} over ${JSON.stringify(bandwidth)} Mbit/s stays near the wire's time and bytes`, async () => {
    const { referee } = stage({ mode });
    const entrances = task === "burst" ? 4 : 3;
    await playNarrow({ task, bandwidth, delayMs: 10, transactions, dataBytes, entrances }, referee);
    assert.equal(referee.order.length, transactions);
  });
}

Deno.test("a liar that keeps saying that it has more cannot hold back the gossip that exposes it", async () => {
  const it = stage();
  const [liar, [A, B, C]] = [it.liar(3), it.machines];
  it.startHonest();
  it.referee.submit([A]);
  await it.referee.settle();
  await it.pass(1000);
  const { dag } = it.state(0).currentEpoch.store;
  const top = dag.height;
  const honestAt = (round) => dag.round(round).filter(({ creator }) => creator < 3);
  const chain = [unitBy(liar, 0, [])];
  for (let r = 1; r <= top; r++) chain.push(unitBy(liar, r, [chain.at(-1), ...honestAt(r - 1)]));
  const real = chain.pop();
  for (const to of [A, B, C]) liar.say(to, ...chain.map(withParents));
  // In the real unit's place, C waits for two whose parents do not exist.
  const invented = honestAt(top - 1).map(({ creator, round }) => ({ ...real, creator, round }));
  const first = unitBy(liar, top, [chain.at(-1), ...invented]);
  const second = unitBy(liar, top + 1, [first, ...honestAt(top)]);
  liar.every(5, () => liar.say(C, inEpoch(1, { type: "more" })));
  liar.every(100, () => liar.say(C, unitMessage(first), unitMessage(second)));
  await it.pass(150);
  for (const to of [A, B]) liar.say(to, withParents(real));
  await it.pass(10);
  const id = it.referee.submit([A]);
  await it.until(() => it.referee.order.includes(id), 10_000);
});

Deno.test("a transaction is ordered although every message comes to take a minute", async () => {
  const DELAY_MS = 60_000;
  const it = stage();
  it.referee.health.patienceMs = Infinity;
  it.world.startAll();
  it.referee.submit([it.machines[0]]);
  await it.referee.settle();
  it.world.carrier = (_from, _to, _envelope, deliver) =>
    it.world.clock.setTimeout(deliver, DELAY_MS);
  await it.pass(6 * DELAY_MS);
  const id = it.referee.submit([it.machines[0]]);
  await it.until(() => it.referee.order.includes(id), 10 * DELAY_MS);
});

Deno.test("two liars that send no blocks and echo late cannot keep a validator behind", async () => {
  const it = stage({ size: 7, epochRounds: 20 });
  const [first, slow] = [it.machines[0], it.machines[4]];
  const liars = [it.liar(5), it.liar(6)];
  for (const machine of it.machines) if (machine !== slow) it.world.start(machine);
  const data = new Uint8Array(50 * KiB);
  for (const _ of range(20)) {
    const id = it.referee.submit([first], data);
    await it.until(() => it.referee.order.includes(id));
  }
  for (const liar of liars) {
    liar.rewrite((message, to) => {
      if (to !== slow) return [message];
      if (message.type === "recalled") {
        it.world.clock.setTimeout(() => liar.say(slow, message), 9000);
      }
      return ["segment", "epoch", "recalled"].includes(message.type) ? [] : [message];
    });
  }
  const bandwidthOf = (machine) => machine === slow ? { down: 2 } : {};
  it.world.carrier = overWires(it.world, bandwidthOf, it.world.carrier);
  it.world.start(slow);
  for (let second = 0; first.validator.length - slow.validator.length > 1; second++) {
    assert(second < 60, "it is still behind");
    it.referee.submit([first], data);
    await it.pass(1000);
  }
});
