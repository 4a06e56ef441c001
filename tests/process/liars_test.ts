import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { readHome } from "../../host/home/home.ts";
import { spawnValidator } from "../../host/processes/validator_process.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { createHash } from "node:crypto";
import { utf8 } from "../../protocol/bytes.ts";
import { postTransaction, statusOf } from "../../scripts/cli/requests.ts";
import { verifyDocument } from "../../transport/documents/documents.ts";
import { assertFeed } from "../support/bus.ts";
import { aleph } from "../support/cli.ts";
import {
  assertHolds,
  enqueueAll,
  texts,
  textsOf,
  waitFor,
  withNetwork,
} from "../support/network.ts";

Deno.test("two processes with one key are named as a forker, and the others order on", () =>
  withNetwork({}, async (network) => {
    const honest = [0, 1, 2];
    const [home, httpPort] = [`${network.homeOf(3)}-twin`, freePorts()];
    await network.stop(3);
    cpSync(network.homeOf(3), home, { recursive: true });
    await network.start(3);
    await network.ordering([3]);
    // A twin that noticed the first would stand by.
    const first = network.processOf(3);
    first.signal("SIGSTOP");
    using _thaw = { [Symbol.dispose]: () => first.signal("SIGCONT") };
    const twin = spawnValidator(readHome(home, { httpPort }), { httpPort }, { onLine() {} });
    await using _twin = { [Symbol.asyncDispose]: () => twin.stop() };
    const twins = [network.urls[3], `http://127.0.0.1:${httpPort}`];
    await waitFor("the twin orders", async () => (await statusOf(twins[1])).state === "ordering");
    // While the bus is frozen, each twin signs its next unit without hearing of the other's.
    const giveUp = new AbortController();
    network.servers[0].child.signal("SIGSTOP");
    first.signal("SIGCONT");
    const posts = twins.map((url) =>
      postTransaction([url], utf8(url), url, giveUp.signal).catch(() => {})
    );
    for (const url of twins) {
      await waitFor(
        "a twin has its transaction",
        async () => (await statusOf(url)).queue.transactions === 1,
      );
    }
    network.servers[0].child.signal("SIGCONT");
    await network.until("names the forker", ({ forkers }) => `${forkers}` === "3", honest);

    const sent = texts("after", 20);
    await Promise.all(sent.map((text, i) => network.post(i % 3, text)));
    giveUp.abort();
    await Promise.all(posts);
    await Promise.all([network.stop(3), twin.stop()]);
    const { position } = await network.post(0, "last");
    await network.until("has the last", ({ length }) => length > position, honest);
    const [log, ...others] = await Promise.all(honest.map((i) => network.page(i, 0, position + 1)));
    for (const other of others) assert.deepEqual(other, log);
    assert.deepEqual(
      textsOf(log).filter((text) => !twins.includes(text)).sort(),
      [...sent, "last"].sort(),
    );

    const evidence = await (await fetch(`${network.urls[1]}/evidence`)).json();
    const verified = await aleph(["verify", "--dir", network.options.dir], {
      input: JSON.stringify(evidence),
    });
    assert.match(verified.stdout, /^valid: validator 3 signed two units/);
    const framed = { ...evidence, forks: [{ ...evidence.forks[0], forker: 2 }] };
    assert.throws(() => verifyDocument(network.committee, framed), /another fork/);
  }));

Deno.test("garbage on every subject harms nothing", () =>
  withNetwork({}, async (network) => {
    const nats = await network.connect();
    const overheard: Uint8Array[] = [];
    nats.subscribe("aleph.dev.out.*.*", {
      callback: (_, { data }) => overheard.push(data.slice()),
    });
    await nats.flush();
    await network.post(0, "before");
    await waitFor("some real messages are overheard", () => overheard.length > 10);
    const noise = (seed, length) =>
      createHash("shake128", { outputLength: length }).update(`${seed}`).digest();
    const real = overheard.slice(0, 10);
    const bodies = [
      ...[0, 1, 70, 5000].map((length) => noise(length, length)),
      ...real,
      ...real.map((bytes) => bytes.subarray(0, bytes.length >> 1)),
      ...real.map((bytes, i) => bytes.with(i * 7 % bytes.length, 0xff)),
    ];
    const heads = [
      "NATS/1.0 100 Idle Heartbeat\r\n\r\n",
      "NATS/1.0\r\nbad name: \0\r\n:\r\nAleph-Key:\r\n\r\n",
      "\r\n",
    ]
      .map((text) => ({ encode: () => utf8(text) }));
    for (const i of network.all) {
      const subjects = [
        ...["all", "x", ...network.all].map((to) => `out.${i}.${to}`),
        `log.${i}`,
        `toss.${i}`,
      ];
      for (const subject of subjects.map((rest) => `aleph.dev.${rest}`)) {
        for (const body of bodies) nats.publish(subject, body, { reply: "nowhere" });
        for (const headers of heads) nats.publish(subject, "x", { headers, reply: "nowhere" });
      }
      nats.publish(`aleph.dev.out.${i}.all`, noise(i, 1_000_000));
      // A validator must not write where a requester tells it to.
      for (const reply of ["aleph.dev.tx", "$JS.API.STREAM.PURGE.aleph_dev_log_0"]) {
        nats.publish(`aleph.dev.toss.${i}`, "0", { reply });
      }
    }
    for (const subject of ["aleph.dev.tx", "aleph.dev.tx.2"]) {
      for (const headers of heads) await nats.request(subject, "odd", { headers, timeout: 10_000 });
    }
    const sent = texts("tx", 200);
    await enqueueAll(nats, (i) => `aleph.dev.tx.${i % 4}`, sent);
    const log = await network.agreedLog(207);
    assertHolds(log, ["before", ...sent, ...Array(6).fill("odd")]);
    await assertFeed(nats, log);
    await network.until(
      "accuses nobody",
      (it) => it.state === "ordering" && it.forkers.length === 0,
    );
    assert.deepEqual(network.exits, []);
  }));
