// The real client asks simulated validators for the length, at the worst moments.
import assert from "node:assert/strict";
import { range, ZERO_HASH } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { voucherHash } from "../../protocol/log/voucher.ts";
import { signerOf } from "../../protocol/signing.ts";
import { VerifyingClient } from "../../transport/client/client.ts";
import { directChannel } from "../../transport/client/direct_channel.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { Service } from "../../transport/service/service.ts";
import { loseUnflushed, unitBy } from "../support/forged.ts";
import { lose } from "../support/lost_disks.ts";
import { stage, unitMessage } from "../support/world.ts";

const QUESTION = { nonce: ZERO_HASH, id: undefined };
const lengthOf = ({ certificate }) => certificate?.checkpoint.length ?? 0;

/** Validator 0 is out of its reach, and 3 swears that the log is empty. */
function misledClient({ world: { committee }, machines }) {
  const liar = {
    answer(bytes) {
      const hash = voucherHash(committee, decode(requestCodec, bytes).query, undefined);
      const signature = signerOf(committee, 3, machines[3].keys).sign(hash);
      return Promise.resolve(encode(answerCodec, { type: "vouched", signature }));
    },
  };
  const services = [1, 2].map((i) => new Service(machines[i].validator, () => {}));
  return new VerifyingClient(committee, {
    ...directChannel((i) => [undefined, ...services, liar][i]),
    close: async () => await services.forEach((it) => it.close()),
  });
}

for (const plan of [{}, { mode: "rbc" }, { protocol: 1 }, { epochRounds: 3 }]) {
  for (const restarts of [false, true]) {
    const name = `${JSON.stringify(plan)}${restarts ? ", after a loss of power" : ""}`;
    Deno.test(`a lagging and a lying validator cannot hide a write: ${name}`, async () => {
      let hidden = 0;
      for (const units of range(8)) {
        const it = stage(plan);
        it.startHonest();
        await it.until(() => it.machines.every(({ validator }) => validator.state.currentEpoch));
        // 2 hears nothing. 1 hears no signature of a checkpoint, and nothing after so many units.
        const { counters } = it.machines[1].validator;
        it.cut = (_, to) => to.index === 2 || (to.index === 1 && counters.unitsCreated > units);
        it.drop = (_, to, { type }) => to.index === 1 && /^(checkpoint|certificate)$/.test(type);
        it.referee.submit([it.machines[0]]);
        if (!await it.referee.run(() => it.machines[0].validator.certified === 1, 1000)) continue;
        if (it.machines[1].validator.length === 0) hidden++;
        it.cut = (_, to) => to.index === 1 || to.index === 2;
        if (restarts) {
          loseUnflushed(it, it.machines[1]);
          it.world.start(it.machines[1]);
          it.cut = (_, to, [{ type }]) => to.index === 2 || (to.index === 1 && type !== "recalled");
        }
        assert.deepEqual([1, 2].map((i) => it.machines[i].validator.certified), [0, 0]);
        await using client = misledClient(it);
        const length = client.length();
        await it.pass(3000);
        [it.cut, it.drop] = [(_, to) => to.index === 2, undefined];
        assert.equal(await it.await(length), 1);
      }
      // In `rbc` mode the others cannot deliver a unit without the one that is cut off.
      assert(hidden > 0 || plan.mode === "rbc", "the witness always had the entry in its log");
    });
  }
}

for (const mode of ["quick", "rbc"]) {
  Deno.test(`${mode}: no more than f vouch for less than some log held, on uneven links`, async () => {
    const it = stage({ mode, epochRounds: 6 });
    const { clock, random } = it.world;
    it.world.carrier = (_from, _to, _envelope, deliver) =>
      clock.setTimeout(deliver, random.between(1, random.chance(0.2) ? 80 : 5));
    it.startHonest();
    const validators = it.machines.map(({ validator }) => validator);
    const checks = [];
    for (const _ of range(300)) {
      if (random.chance(0.2)) it.referee.submit([random.pick(it.machines)]);
      await it.pass(random.between(1, 20));
      const longest = Math.max(...validators.map(({ length }) => length));
      checks.push(
        Promise.all(validators.map((validator) => validator.vouch(QUESTION)))
          .then((all) => all.filter((voucher) => lengthOf(voucher) < longest).length),
      );
    }
    assert(Math.max(...await it.await(Promise.all(checks))) <= 1);
    assert(it.referee.order.length > 30);
  });
}

Deno.test("questions end, and make no endless rounds, though a forker's unit is never ordered", async () => {
  // Under protocol 1 the rounds stop before the last head that a validator can have witnessed.
  for (const seed of range(8)) {
    const protocol = seed < 4 ? 1 : 2;
    const it = stage({ seed, protocol });
    const forker = it.liar(seed % 4);
    it.startHonest();
    const validators = it.world.honest.map(({ validator }) => validator);
    await it.until(() => validators.every(({ state }) => state.currentEpoch));
    it.cut = (from, _, messages) => from.honest && messages.some(({ type }) => type === "unit");
    const units = ["a", "b"].map((text) => unitMessage(unitBy(forker, 0, [], text)));
    for (const to of it.world.honest) forker.say(to, ...units);
    await it.until(() => validators.every((validator) => validator.evidence().length === 1));
    it.cut = () => false;
    it.referee.submit([it.world.honest[0]]);
    await it.referee.settle();
    await it.pass(3000);
    const made = () => validators.reduce((sum, { counters }) => sum + counters.unitsCreated, 0);
    const before = made();
    const ask = () => it.await(Promise.all(validators.map((it) => it.vouch(QUESTION))));
    await ask();
    await it.pass(3000);
    const after = made();
    assert(protocol === 2 || after > before, "no question had to wait for a head");
    await it.pass(10_000);
    assert.equal(made(), after);
    assert(validators.every(({ state }) => state.currentEpoch.voting.unordered.size > 0));
  }
});

Deno.test("an idle network answers at once, and makes no unit", async () => {
  const it = stage();
  it.startHonest();
  it.referee.submit([it.machines[0]]);
  await it.referee.settle();
  await it.pass(2000);
  const made = () => it.machines.map(({ validator }) => validator.counters.unitsCreated);
  const before = made();
  for (const { validator } of it.machines) {
    assert.equal(lengthOf(await validator.vouch(QUESTION)), 1);
  }
  await it.pass(2000);
  assert.deepEqual(made(), before);
});

Deno.test("a validator that has lost its disk does not vouch, while it recalls or observes", async () => {
  const it = stage();
  it.startHonest();
  it.referee.submit([it.machines[1]]);
  await it.referee.settle();
  lose(it, it.machines[1]);
  const voucher = it.world.start(it.machines[1]).vouch(QUESTION);
  await assert.rejects(it.await(voucher), /it observes/);
});
