// Release 0.1's library and commands, against networks that this release made and runs.
import assert from "node:assert/strict";
import { join } from "node:path";
import { verify } from "../../mod.ts";
import { request } from "../../scripts/cli/requests.ts";
import { Cli } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { enqueueAll, texts, textsOf } from "../support/network.ts";
import { step } from "../support/step.ts";
import { OLD, oldProgram } from "./first_release.ts";
import { byCeremony, byInit, commonLog, succeeds, withMixed } from "./network.ts";

const parse = (text) => text.trim().split("\n").map((line) => JSON.parse(line));

const NETWORKS = {
  "init --dealer": byInit(["--dealer", "--epoch-rounds", 5]),
  // This limit does harm under protocol 1 alone, and `succeeds` allows no warning.
  "keygen and committee": byCeremony(["--epoch-rounds", 1]),
};

async function opensInProtocol2(network) {
  await network.openWithOld([]);
  for (const index of network.all) {
    const { protocol, length } = await network.status(index);
    assert.deepEqual({ protocol, length }, { protocol: 2, length: 0 });
  }
}

Deno.test("a new network from init, without a dealer, runs protocol 2 before its first entry", () =>
  withMixed(byInit(["--mode", "rbc"]), opensInProtocol2));

for (const [name, make] of Object.entries(NETWORKS)) {
  Deno.test(`a new network from ${name}`, (t) =>
    withMixed(make, async (network) => {
      const { dir } = network;
      const committee = join(dir, "committee.json");
      let log;

      await step(t, "runs protocol 2 before its first entry", () => opensInProtocol2(network));

      await step(t, "serves 0.1's library across the ends of epochs", async () => {
        const program = oldProgram(join(import.meta.dirname, "old_program.ts"));
        const seen = JSON.parse(await run([...program, committee]));
        log = await commonLog(network, 160);
        assert((await network.status(0)).epoch >= 3);
        assert.deepEqual(seen.log, log);
        assert.deepEqual(seen.positions, Object.fromEntries(textsOf(log).map((it, i) => [it, i])));
        assert.equal(seen.repeated, seen.positions["wave-3-3"]);
        assert.deepEqual(seen.stretches.flat(), log.slice(7, 147));
        assert.deepEqual(
          seen.documents.map(({ id }) => id),
          [0, 77, 159, 77].map((i) => log[i].id),
        );
        for (const it of seen.documents) verify(Deno.readTextFileSync(committee), it);
        // A busy machine makes validators slow, but never wrong.
        assert.deepEqual(seen.faults.filter((cause) => cause !== "it does not answer in time"), []);
      });

      await step(t, "serves 0.1's commands", async () => {
        const old = (args, input?) => succeeds(args, { ...OLD, input });
        // Through every validator at once, so that a batch holds several blocks.
        await enqueueAll(await network.connect(), (i) => `aleph.dev.tx.${i % 4}`, texts("q", 12));
        await commonLog(network, 172);
        const receipts = parse(await old(["submit", "--dir", dir, "one", "two"]));
        const toss = await old(["toss", "--dir", dir, "--json", "draw"]);
        log = await commonLog(network, 175);
        // That release may order its arguments either way round.
        const entries = receipts.map(({ position }) => log[position]);
        assert.deepEqual(textsOf(entries), ["one", "two"]);
        assert.deepEqual(receipts, entries.map(({ position, id }) => ({ position, id })));
        assert.equal(JSON.parse(toss).id, log[174].id);
        for (const document of [toss, await request(network.urls[1], "/proof/167")]) {
          assert.match(await old(["verify", "--dir", dir], document), /^valid: /);
        }
        for (const target of [["--dir", dir], ["--home", network.homeOf(2)]]) {
          await using tail = new Cli(["tail", ...target, "--json", "--from", 167], OLD);
          await tail.prints(/"position":174.*\n/);
          assert.deepEqual(parse(tail.stdout), log.slice(167));
        }
        assert.equal((await old(["status", "--dir", dir])).match(/ordering .* 175 /g).length, 4);
        await network.assertPeace();
      });

      await step(t, "exports DAGs that replay to its log", async () => {
        const last = (await network.status(0)).epoch + 2;
        let length = log.length;
        while ((await network.status(0)).epoch < last) await network.post(1, `more-${length++}`);
        log = await commonLog(network, length);
        await network.idle();
        const { epoch } = await network.status(0);
        const ids = new Set();
        for (const it of [epoch - 1, epoch]) {
          const input = await succeeds(["export", "--dir", dir, "--epoch", it]);
          const [{ protocol }, ...lines] = parse(input);
          assert.equal(protocol, 2);
          const held = new Map(lines.map((line) => [line.unit, line.transactions]));
          const output = await succeeds(["replay", "-"], { input });
          const batches = output ? parse(output) : [];
          // No limit ends an epoch of protocol 2 at its first head.
          if (it < epoch) assert.equal(batches.length, Math.max(2, network.committee.epochRounds));
          const units = batches.flatMap(({ units }) => units);
          for (const id of units.flatMap((unit) => held.get(unit))) ids.add(id);
        }
        assert(ids.size > 0);
        assert.deepEqual([...ids], log.slice(-ids.size).map(({ id }) => id));
      });
    }));
}
