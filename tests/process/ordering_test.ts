import assert from "node:assert/strict";
import { headers } from "@nats-io/nats-core";
import { pause } from "../../transport/timing/pause.ts";
import { assertFeed, drained } from "../support/bus.ts";
import { aleph } from "../support/cli.ts";
import {
  assertHolds,
  enqueue,
  enqueueAll,
  texts,
  textsOf,
  waitFor,
  withNetwork,
} from "../support/network.ts";
import { step } from "../support/step.ts";

const anySubject = (size) => (i) =>
  i % (size + 1) === size ? "aleph.dev.tx" : `aleph.dev.tx.${i % (size + 1)}`;

Deno.test("four validators order what plain NATS clients publish", (t) =>
  withNetwork({}, async (network) => {
    const nats = await network.connect();
    const sent = texts("tx", 10_000);
    let log;

    await step(
      t,
      "10,000 transactions appear once, at the same position in every log",
      async () => {
        await enqueueAll(nats, anySubject(4), sent);
        log = await network.agreedLog(sent.length);
        assertHolds(log, sent);
        await assertFeed(nats, log);
        await drained(nats, "aleph_dev_tx", ...network.all.map((i) => `aleph_dev_tx_${i}`));
      },
    );

    await step(t, "an idle network makes no rounds", async () => {
      const rounds = () =>
        Promise.all(network.all.map(async (i) => (await network.status(i)).round));
      // A slow validator may not have heard of the last round yet.
      await waitFor("all are in one round", async () => new Set(await rounds()).size === 1);
      const before = await rounds();
      await pause(1000);
      assert.deepEqual(await rounds(), before);
    });

    await step(t, "an exported DAG replays to the live order", async () => {
      const dag = (await aleph(["export", "--home", network.homeOf(2)])).stdout;
      const replayed = await aleph(["replay", "-"], { input: dag });
      const parse = (text) => text.trim().split("\n").map((line) => JSON.parse(line));
      const held = new Map(parse(dag).map((line) => [line.unit, line.transactions]));
      const ids = parse(replayed.stdout).flatMap(({ units }) =>
        units.flatMap((it) => held.get(it))
      );
      assert.deepEqual([...new Set(ids)], log.map(({ id }) => id));
    });

    await step(t, "the key decides whether a repeat is ordered again", async () => {
      const withId = (name, value) => {
        const head = headers();
        head.set(name, value);
        return { headers: head, timeout: 5000 };
      };
      for (const subject of ["aleph.dev.tx", "aleph.dev.tx.1", "aleph.dev.tx.1"]) {
        await enqueue(nats, subject, "unkeyed");
        await enqueue(nats, subject, "keyed", "k");
        await enqueue(nats, subject, "long", "k".repeat(1000));
        await nats.request(subject, "keyed", withId("Nats-Msg-Id", "k"));
        await nats.request(subject, "keyed", withId("aleph-key", "k"));
      }
      await enqueue(nats, "aleph.dev.tx.2", "other body", "k");
      await enqueue(nats, "aleph.dev.tx.2", "");
      const { position } = await network.post(3, "keyed", "k");
      await drained(nats, "aleph_dev_tx", "aleph_dev_tx_1", "aleph_dev_tx_2");
      log = await network.agreedLog(sent.length + 7);
      const added = ["unkeyed", "unkeyed", "unkeyed", "keyed", "long", "other body", ""];
      assertHolds(log.slice(sent.length), added);
      assert.equal(textsOf(log)[position], "keyed");
    });

    await step(t, "the size limit is exact, and JetStream names it", async () => {
      const limit = network.committee.maxTransactionBytes;
      for (const subject of ["aleph.dev.tx", "aleph.dev.tx.0"]) {
        assert.match(await enqueue(nats, subject, new Uint8Array(limit + 1)), /size exceeds/);
        for (let i = 0; i < 12; i++) {
          assert.equal(await enqueue(nats, subject, new Uint8Array(limit)), undefined);
        }
      }
      await assertFeed(nats, await network.agreedLog(log.length + 24));
    });
  }));

Deno.test("six validators agree, with one killed and restarted under load", () =>
  withNetwork({ validators: 6 }, async (network) => {
    const nats = await network.connect();
    const sent = texts("tx", 10_000);
    const publishing = enqueueAll(nats, anySubject(6), sent);
    await network.until("has begun", ({ length }) => length > 500, [0]);
    const before = await network.page(0, 0);
    await network.stop(0, "SIGKILL");
    await network.start(0);
    await publishing;
    const log = await network.agreedLog(sent.length);
    assertHolds(log, sent);
    assert.deepEqual(log.slice(0, before.length), before);
    await assertFeed(nats, log);
    await network.until(
      "orders and accuses nobody",
      (it) => it.state === "ordering" && it.forkers.length === 0,
    );
  }));

Deno.test("with f validators down the rest order, and with f+1 they wait and say why", () =>
  withNetwork({}, async (network) => {
    const nats = await network.connect();
    await network.stop(3, "SIGKILL");
    const shared = texts("shared", 200);
    await enqueueAll(nats, () => "aleph.dev.tx", shared);
    await network.agreedLog(200, [0, 1, 2]);

    await network.stop(2);
    const waiting = network.post(0, "waiting");
    await network.until("is stalled", ({ state }) => state === "stalled", [0]);
    const { stdout } = await aleph(["status", "--dir", network.options.dir]);
    assert.match(stdout, /no quorum.*validator 2 is silent, validator 3 is silent/);
    assert.match(stdout, /validator 3 +unreachable/);
    const health = await fetch(`${network.urls[0]}/healthz`);
    assert.deepEqual([health.status, (await health.json()).state], [503, "stalled"]);
    assert.equal((await network.status(0)).length, 200);

    await network.start(2);
    assert.equal((await waiting).position, 200);
    assertHolds(await network.agreedLog(201, [0, 1, 2]), [...shared, "waiting"]);
    // The dead validator does not keep the shared queue from being trimmed.
    await drained(nats, "aleph_dev_tx");
  }));

Deno.test("the shared queue loses nothing while every validator is down", () =>
  withNetwork({ validators: 1 }, async (network) => {
    const nats = await network.connect();
    await enqueueAll(nats, () => "aleph.dev.tx", texts("early", 50));
    await network.agreedLog(50);
    await network.stop(0, "SIGKILL");
    await enqueueAll(nats, () => "aleph.dev.tx", texts("held", 50));
    // The server does this by itself after ten seconds.
    await nats.request("$JS.API.CONSUMER.DELETE.aleph_dev_tx.v0");
    await enqueueAll(nats, anySubject(1), texts("late", 50));
    await network.servers[0].stop();
    await network.open();
    const sent = ["early", "held", "late"].flatMap((prefix) => texts(prefix, 50));
    assertHolds(await network.agreedLog(150), sent);
    await drained(nats, "aleph_dev_tx", "aleph_dev_tx_0");
  }));

Deno.test("with the first default creator absent, the coin chooses the head", () =>
  withNetwork({ start: [1, 2, 3] }, async (network) => {
    await network.post(1, "by the coin");
    await network.agreedLog(1, [1, 2, 3]);
    const dag = (await aleph(["export", "--home", network.homeOf(1)])).stdout;
    const replay = async (input) => (await aleph(["replay", "-"], { input })).stdout;
    assert.match(await replay(dag), /^\{"round":0,/);
    assert.equal(await replay(dag.replace(/^\{"secret".*\n/gm, "")), "");
  }));
