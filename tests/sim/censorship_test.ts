import assert from "node:assert/strict";
import { KiB, NO_BYTES, range, utf8 } from "../../protocol/bytes.ts";
import { DEFAULT_PARAMETERS } from "../../protocol/committee.ts";
import { warningOfLimits } from "../../protocol/limits.ts";
import { encodePayload, identify } from "../../protocol/log/transaction.ts";
import { messagesIn } from "../../scripts/sim/forgery.ts";
import { stage } from "../support/world.ts";

const payloadOf = (key, size = 0) =>
  encodePayload([{ key: utf8(key), data: new Uint8Array(size) }]);

/** The liar's every unit holds this, and nothing else. */
function fillUnits(it, index, payloadOfUnit) {
  const { pool } = it.liar(index).machine.validator.state;
  pool.hasWork = () => true;
  pool.take = () => identify(it.world.committee.crypto, payloadOfUnit());
}

Deno.test("a liar that turns the duplicate window quickly cannot make a slow validator's forwards stale", async () => {
  const it = stage({ duplicateWindow: 512, epochBytes: 32 * KiB });
  const [first, , , slow] = it.machines;
  const isLate = ({ type, message }) => type === "forward" || message?.type === "unit";
  let leastAge = Infinity;
  it.world.carrier = (from, to, envelope, deliver) =>
    it.world.clock.setTimeout(() => {
      const forward = to === first && messagesIn(envelope).find(({ type }) => type === "forward");
      if (forward) leastAge = Math.min(leastAge, first.validator.length - forward.since);
      deliver();
    }, from === slow && messagesIn(envelope).some(isLate) ? 2000 : 20);
  it.world.startAll();
  let count = 0;
  const filler = () => ({ key: utf8(`filler ${count++}`), data: NO_BYTES });
  fillUnits(it, 2, () => encodePayload(range(16).map(filler)));
  await it.pass(500);
  const id = it.referee.submit([slow]);
  await it.until(() => it.referee.order.includes(id), 30_000);
  assert(leastAge > 512 && leastAge < Infinity, `${leastAge}`);
});

Deno.test("forwards that keep every unit full cannot keep validators from stepping in", async () => {
  const it = stage({ size: 7, duplicateWindow: 2 ** 20 });
  const prompt = it.world.carrier;
  it.world.carrier = (...args) => it.world.clock.setTimeout(() => prompt(...args), 50);
  const liars = [it.liar(5), it.liar(6)];
  let count = 0;
  const picking = (size, isWanted) => {
    for (;;) {
      const payload = payloadOf(`${count++}`, size);
      const id = it.world.committee.crypto.hash([payload.bytes]);
      if (isWanted(parseInt(id.slice(60), 16))) return payload;
    }
  };
  it.startHonest();
  // They seem to take part, so that ids pick them.
  const status = { type: "status", epoch: 1, length: 0, certifiedBlocks: 0, signsFrom: 0 };
  for (const liar of liars) {
    liar.every(500, () => it.world.honest.forEach((to) => liar.say(to, status)));
  }
  await it.referee.settle();
  for (const liar of liars) {
    liar.every(80, () => {
      for (const to of it.world.honest) {
        const { log, pool } = to.validator.state;
        if (!pool.hasQuota(liar.machine.index)) continue;
        const { bytes } = picking(256 * KiB, (pick) => pick % 6 === to.index);
        liar.say(to, { type: "forward", since: log.length, payload: bytes });
      }
    });
  }
  await it.pass(600);
  const payload = picking(8, (pick) => pick % 7 === 6);
  const { counters } = it.machines[0].validator;
  const before = counters.unitsCreated;
  let isOrdered = false;
  for (const { validator } of it.world.honest) {
    validator.submit({ payload, sharedWith: range(7) }).then(() => isOrdered = true, () => {});
  }
  await it.until(() => isOrdered || counters.unitsCreated - before > 60);
  assert(isOrdered);
});

for (
  const [name, plan, size] of [
    ["epochs of two heads under protocol 1", { protocol: 1, epochRounds: 2 }, 0],
    ["epochs of two heads", { epochRounds: 2 }, 0],
    ["epochs whose limit is one head", { epochRounds: 1 }, 0],
    ["rbc epochs whose limit is one head", { epochRounds: 1, mode: "rbc" }, 0],
    ["epochs that its first unit fills", { epochBytes: KiB }, 2 * KiB],
  ]
) {
  Deno.test(`validator 0 cannot keep a transaction out of ${name}`, async () => {
    const it = stage(plan);
    it.world.startAll();
    fillUnits(it, 0, () => payloadOf("filler", size));
    // It leaves no unit empty.
    const get = () => ({ epoch: it.state(0).journal.epoch, round: -1 });
    Object.defineProperty(it.state(0).pace, "leftEmpty", { get, set() {} });
    await it.until(() => it.state(1).journal.epoch > 1);
    for (const machines of [it.machines.slice(1), [it.machines[3]]]) {
      const id = it.referee.submit(machines);
      await it.until(() => it.referee.order.includes(id), 6000);
    }
  });
}

Deno.test("a liar with each epoch's last head cannot keep out validator 0, whose first units are empty", async () => {
  const it = stage({ epochRounds: 2 });
  // Fewer epochs then pass before it forwards.
  it.world.carrier = (_from, _to, _envelope, deliver) => it.world.clock.setTimeout(deliver, 30);
  it.world.startAll();
  fillUnits(it, 1, () => payloadOf("filler"));
  const id = it.referee.submit([it.machines[0]]);
  await it.until(() => it.referee.order.includes(id), 6000);
});

Deno.test("units that are left empty keep nobody out, even where all parents look old", async () => {
  for (const mode of ["quick", "rbc"]) {
    const it = stage({ mode, epochRounds: 1 });
    it.machines[1].skewMs = 3_600_000;
    it.world.startAll();
    it.referee.submit([it.machines[1]]);
    await it.referee.settle(10_000);
  }
});

Deno.test("limits that let one head end an epoch draw a warning", () => {
  const warning = (changes) =>
    warningOfLimits({ ...DEFAULT_PARAMETERS, mode: "quick", members: range(4), ...changes });
  for (const changes of [{ epochRounds: 1 }, { epochBytes: 1536 * KiB }]) {
    assert.match(warning(changes), /validator 0 censor/);
    assert.equal(warning({ ...changes, members: [0] }), undefined);
  }
  assert.equal(warning({ epochRounds: 2, epochBytes: 1536 * KiB + 1 }), undefined);
});

Deno.test("transactions that must stay in order are forwarded too, one by one", async () => {
  const it = stage();
  it.world.startAll();
  await it.referee.settle();
  it.drop = (_from, _to, { type, unit }) => type === "unit" && unit.header.creator === 3;
  const submit = (keys) => {
    const payload = encodePayload(keys.map((key) => ({ key: utf8(key), data: NO_BYTES })));
    return it.machines[3].validator.submit({ payload, inOrder() {} });
  };
  const positions = await it.await(Promise.all([submit([..."abc"]), submit([..."de"])]));
  assert.deepEqual(positions.flat(), range(5));
});
