import assert from "node:assert/strict";
import { Operators } from "../../scripts/sim/operators.ts";
import { stage } from "../support/world.ts";

/** Validator 1 replaces validator 0, and one's power is cut at a write. Gives whether it came to that. */
async function replaceWithCut(number, atWrite) {
  const it = stage({ seed: atWrite, size: 1, keys: "dealt", smallField: true, epochBytes: 4096 });
  const { world, referee, machines } = it;
  world.startAll();
  referee.submit([machines[0]]);
  await referee.settle();
  const operators = new Operators(referee);
  const { change, newcomers } = operators.propose({ add: 1, removed: [0] });
  world.start(newcomers[0]);
  const victim = machines[number];
  victim.disk.writesLeft = atWrite;
  operators.approve(change, [machines[0]]);
  referee.submit([machines[0]]);
  const isDone = () => machines[0].validator.role === "retired" && referee.settled;
  await it.until(() => victim.validator.state.closed || isDone());
  const isCut = victim.validator.state.closed;
  world.kill(victim);
  victim.disk.losePower(world.random);
  world.start(victim);
  await it.until(isDone);
  referee.submit([machines[1]]);
  await referee.settle();
  await referee.settleShares();
  assert.equal(referee.order.length, 3);
  return isCut;
}

for (const [number, who] of ["the one that leaves", "the newcomer"].entries()) {
  Deno.test(`change: a loss of power at any write of ${who} loses nothing`, async () => {
    let writes = 0;
    while (await replaceWithCut(number, writes)) writes++;
    assert(writes > 20, `${writes} writes`);
  });
}
