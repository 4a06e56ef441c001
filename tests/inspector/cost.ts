// Measures what inspection costs: deno run -A tests/inspector/cost.ts [quick|rbc]
// Four validators share this thread, on the in-memory bus and disk. So no I/O dilutes the cost, and
// the one thread bears four viewers.
import { cpuUsage } from "node:process";
import { RunningValidator } from "../../actors/start.ts";
import { homeIn, readHome, readIdentity } from "../../host/home/home.ts";
import { initNetwork } from "../../host/home/init.ts";
import { Inspector } from "../../host/inspector/inspector.ts";
import { hostClock } from "../../host/validator/clock.ts";
import { MeteredValidator } from "../../host/validator/metrics.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { MemoryBus } from "../../transport/memory/bus.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { inlineBls, secureRandom } from "../../transport/memory/web_ports.ts";
import { tempDir } from "../support/cli.ts";

const TRIALS = 15;
const POLL_MS = 350;
const WAYS = ["absent", "unwatched", "watched"];
const LOADS = [
  { mode: "quick", batch: 256, batches: 40 },
  { mode: "quick", batch: 1, batches: 60 },
  { mode: "rbc", batch: 256, batches: 1 },
];

/** What the page asks for, on the DAG tab and the Actors tab together. */
function look(inspector) {
  inspector.watch();
  JSON.stringify(inspector.overview());
  JSON.stringify(inspector.dag(undefined, 26, undefined));
  JSON.stringify(inspector.actors((key) => key.endsWith("creator")));
}

/** Microseconds of CPU for each transaction, at each validator. */
async function trial(homes, way, { batch, batches }) {
  const network = new MemoryBus();
  const validators = homes.map((home, index) => {
    const world = { bus: network.bus(index), disk: new MemoryDisk(), clock: hostClock };
    const ports = {
      ...world,
      bls: inlineBls,
      serviceBls: inlineBls,
      random: secureRandom,
      logger() {},
    };
    const Kind = way === "absent" ? RunningValidator : MeteredValidator;
    return new Kind({ committee: home.committee, ...readIdentity(home), ports });
  });
  const inspectors = way === "absent" ? [] : validators.map((it) => new Inspector(it));
  for (const it of validators) await it.until(() => it.status().state === "ordering");
  const data = new Uint8Array(512);
  const loads = validators.map((_, index) =>
    range(batches).map((i) =>
      encodePayload(range(batch).map((j) => ({ key: utf8(`${index} ${i} ${j}`), data })))
    )
  );
  const lookAtAll = () => way === "watched" && inspectors.forEach(look);
  const timer = setInterval(lookAtAll, POLL_MS);
  const before = cpuUsage();
  lookAtAll();
  await Promise.all(validators.map(async (validator, index) => {
    for (const payload of loads[index]) await validator.submit({ payload });
  }));
  const { user, system } = cpuUsage(before);
  clearInterval(timer);
  inspectors.forEach((it) => it.close());
  validators.forEach((it) => it.stop());
  return (user + system) / (batch * batches * validators.length ** 2);
}

function quartiles(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return [1, 2, 3].map((i) => sorted[Math.round((sorted.length - 1) * i / 4)]);
}

for (const load of LOADS.filter(({ mode }) => mode === (Deno.args[0] ?? mode))) {
  using dir = tempDir();
  const nats = range(4).map(() => "nats://127.0.0.1:1");
  initNetwork(dir.path, 1, { network: "dev", mode: load.mode, dealer: true, nats });
  const homes = range(4).map((index) => readHome(homeIn(dir.path, index)));
  const costs = WAYS.map(() => []);
  // The first round warms the compiler up, and the order turns so that no way is always first.
  for (const round of range(TRIALS + 1)) {
    for (const way of WAYS.map((_, i) => (i + round) % WAYS.length)) {
      const cost = await trial(homes, WAYS[way], load);
      if (round > 0) costs[way].push(cost);
    }
  }
  console.log(`${load.mode}, ${load.batch} at a time: median µs (quartiles)`);
  WAYS.forEach((way, i) => {
    const [low, median, high] = quartiles(costs[i]).map((it) => it.toFixed(1));
    console.log(`  ${way.padEnd(10)} ${median} (${low} to ${high})`);
  });
}
