// Changes of committee among real processes, by the commands that operators use.
import assert from "node:assert/strict";
import { initNewcomer } from "../../host/home/init.ts";
import { KiB, MiB, range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { pause } from "../../transport/timing/pause.ts";
import { managerOf } from "../support/bus.ts";
import { aleph, fails } from "../support/cli.ts";
import {
  assertHolds,
  enqueue,
  enqueueAll,
  texts,
  waitFor,
  withNetwork,
} from "../support/network.ts";
import { step } from "../support/step.ts";

Deno.test("on a shared server, one validator grows to four, and members are replaced", (t) =>
  withNetwork({ validators: 1 }, async (network) => {
    const cwd = network.options.dir;
    const ok = async (line: string, input?: string) => {
      const outcome = await aleph(line.split(" "), { cwd, input });
      assert.equal(outcome.code, 0, outcome.stderr);
      return outcome;
    };
    const refused = (line: string, cause: RegExp, input?: string) =>
      fails(line.split(" "), cause, { cwd, input });
    const propose = async (flags: string) => {
      const outcome = await ok(`change propose ${flags}`);
      Deno.writeTextFileSync(`${cwd}/change.json`, outcome.stdout);
      return outcome;
    };
    const by = (members: number[], action: string) =>
      Promise.all(members.map((i) => ok(`change ${action} --home v${i}`)));
    const keygen = (i: number) =>
      ok(`keygen --home v${i} --nats ${network.servers[0].url} --http-port ${freePorts()}`);
    const ordersAmong = (members: number[]) =>
      network.until(
        `orders among ${members}`,
        (it) => it.state === "ordering" && `${it.members}` === `${members}`,
        members,
      );
    const nats = await network.connect();
    const { streams } = await managerOf(nats);

    const sent: string[] = [];
    let isLoading = true;
    const load = (async () => {
      for (; isLoading && !nats.isClosed(); await pause(100)) {
        sent.push(`shared-${sent.length}`);
        await enqueueAll(nats, () => "aleph.dev.tx", sent.slice(-1));
      }
    })();
    load.catch(() => {});

    await step(t, "newcomers wait as joining, say why, and become members", async () => {
      await Promise.all([1, 2, 3].map(keygen));
      await Promise.all([1, 2, 3].map((i) => network.start(i)));
      const { state, reason } = await network.status(1);
      assert.equal(state, "joining");
      assert.match(reason, RegExp(`not in network dev of ${cwd}/committee.json.*propose --add`));
      const { stderr } = await propose("--home v0 --add v1/public.json --add v2 v3");
      assert.match(stderr, /add +3 [^]*starts from fewer than four/);
      await refused("change approve --home v0 change.json", /not approved/, "n\n");
      await refused("change approve --home v1 --yes change.json", /only members approve/);
      const { stdout } = await ok("change approve --home v0 change.json", "y\n");
      assert.ok(stdout.includes(/fingerprint \w{64}/.exec(stderr)[0]));
      await ordersAmong(range(4));
      assert.deepEqual(network.exits, []);
    });

    await step(t, "a change that cannot count is refused with the cause", async () => {
      await Promise.all([
        refused("change approve --home v0 --yes change.json", /stale/),
        refused("change propose --home v0 --add v1", /repeats validator 1's signingKey/),
        refused("change propose --home v0 --remove 7", /7 is not a member/),
        refused("change propose --home v0 --epoch-bytes 1", /"epochBytes" must be from/),
      ]);
      const { stderr } = await propose("--home v0 --remove 3");
      assert.match(stderr, /lowers the faults tolerated from 1 to 0[^]*leads to fewer than four/);
      await by([0], "approve --yes change.json");
      assert.match((await ok("change show --home v0")).stdout, /by 0 \(1 of the 3[^]*for 1, 2, 3/);
      await by([0], "cancel");
      assert.equal((await network.status(0)).change, undefined);
    });

    await step(t, "one that leaves orders all that its queue took, and then refuses", async () => {
      const publishing = Promise.all(
        range(4).map(async (lane) => {
          for (let i = 0;; i++, await pause(10)) {
            const error = await enqueue(nats, "aleph.dev.tx.0", `direct-${lane}-${i}`);
            if (error) return;
            sent.push(`direct-${lane}-${i}`);
          }
        }),
      );
      assert.equal(await network.replaceValidator(0), 4);
      await publishing;
      assert.equal((await streams.info("aleph_dev_tx_0")).state.messages, 0);
      assert.match(await enqueue(nats, "aleph.dev.tx.0", ""), /sealed/);
      await ordersAmong([1, 2, 3, 4]);
    });

    await step(t, "a newcomer of a cancelled change joins under another number", async () => {
      await Promise.all([7, 8].map(keygen));
      await network.start(7);
      await propose("--home v1 --add v7 v8 --remove 2 3 4");
      await by([1, 2, 3], "approve --yes change.json");
      await network.until("has its number", (it) => it.validator === 5, [7]);
      await waitFor(
        "it says whom it waits for",
        async () => /acknowledging[^]*waits for .*6/.test((await ok("status --home v1")).stdout),
      );
      await assert.rejects(streams.info("aleph_dev_tx_5"), /not found/);
      await by([1, 2, 3], "cancel");
      await network.until("has none", (it) => it.state === "joining" && !("validator" in it), [7]);
      await propose("--home v1 --add v7 --remove 1 --mode rbc");
      await by([2, 3, 4], "approve --yes change.json");
      await ordersAmong([2, 3, 4, 7]);
      await network.until("retires", (it) => it.state === "retired", [1]);
      assert.equal((await network.status(7)).mode, "rbc");
    });

    await step(t, "all is ordered once, also for one that then loses its disk", async () => {
      isLoading = false;
      await load;
      await network.stop(7);
      Deno.removeSync(`${cwd}/v7/data`, { recursive: true });
      await network.start(7);
      assert.equal((await network.status(7)).validator, 7);
      assertHolds(await network.agreedLog(sent.length, [2, 3, 4, 7]), sent);
      await network.until("knows what it has lost", (it) => it.state === "observing", [7]);
      for (const i of [2, 3, 4, 7]) assert.deepEqual((await network.status(i)).forkers, []);
    });
  }));

Deno.test("with a server each, a dead member is replaced, and a leaver closes its shared queue", () =>
  withNetwork({ servers: "each" }, async (network) => {
    const pids = [0, 1, 2].map((i) => network.processOf(i).pid);
    await network.stop(3, "SIGKILL");
    await network.servers[3].stop("SIGKILL");
    assert.equal(await network.replaceValidator(3), 4);
    // Without the newcomer there is no quorum now, and only the relay leads to its server.
    await network.stop(2);
    await network.post(0, "through the relay");
    assert.deepEqual([0, 1].map((i) => network.processOf(i).pid), pids.slice(0, 2));
    await network.start(2);

    const nats = await network.connect(1);
    const waiting = texts("waiting", 50);
    await network.stop(1);
    await enqueueAll(nats, (i) => i % 2 ? "aleph.dev.tx" : "aleph.dev.tx.1", waiting);
    assert.equal(await network.replaceValidator(1), 5);
    await network.start(1);
    await network.until("retires", (it) => it.state === "retired", [1]);
    assertHolds(await network.agreedLog(51, [0, 2, 4, 5]), ["through the relay", ...waiting]);
    for (const subject of ["aleph.dev.tx", "aleph.dev.tx.1"]) {
      assert.match(await enqueue(nats, subject, "late"), /no responders|sealed/i);
    }

    // A later member on that server opens the shared queue again.
    initNewcomer(network.homeOf(6), network.servers[1].url, { httpPort: freePorts() });
    assert.equal(await network.addValidator(), 6);
    await enqueueAll(nats, () => "aleph.dev.tx", ["reopened"]);
    assert.equal(atob((await network.agreedLog(52, [0, 6])).at(-1).data), "reopened");
  }));

Deno.test("a newcomer joins a network that has pruned, and is needed at once", () =>
  withNetwork({ epochBytes: 2 * MiB, retain: "16MiB" }, async (network) => {
    const text = "x".repeat(200 * KiB);
    await Promise.all(
      range(12).map(async (i) => {
        for (const _ of range(12)) await network.post(i % 3, text);
      }),
    );
    await network.until("has pruned", ({ first }) => first > 1);
    await network.stop(0);
    // Now the new committee has no quorum without it.
    assert.deepEqual(await network.change({ add: 1, removed: [2] }), [4]);
    assert.equal((await network.post(4, "after")).position, 144);
    assert.ok((await network.status(4)).first > 1);
  }));
