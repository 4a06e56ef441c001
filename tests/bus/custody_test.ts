// What the bus has acknowledged is neither lost nor given to another.
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { createConnection, createServer } from "node:net";
import { hostClock } from "../../host/validator/clock.ts";
import { startNode } from "../../host/validator/wiring.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { makeCommittee } from "../../protocol/committee.ts";
import { generateNetwork } from "../../protocol/keys.ts";
import { countOf, transactionAt } from "../../protocol/log/transaction.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { MemoryDisk } from "../../transport/memory/disk.ts";
import { NatsBus } from "../../transport/nats/bus.ts";
import { dial } from "../../transport/nats/dial.ts";
import { startFeed } from "../../transport/nats/feed.ts";
import { writeFeed } from "../../transport/nats/feed_writer.ts";
import { startIntake } from "../../transport/nats/intake.ts";
import { pause } from "../../transport/timing/pause.ts";
import { drained, managerOf } from "../support/bus.ts";
import { tempDir } from "../support/cli.ts";
import { certificate, natsServer } from "../support/nats_server.ts";
import { enqueue, textsOf, waitFor, withNetwork } from "../support/network.ts";

const logger = () => {};

function committeeAt(url) {
  const plan = { network: "dev", mode: "quick", dealer: true, beaconGenesisSeconds: 0 };
  return makeCommittee(generateNetwork({ ...plan, nats: [url] }, new Uint8Array(32)).spec);
}

Deno.test("a second committee never takes what waits in a first-release queue", async () => {
  using dir = tempDir();
  await using server = await natsServer(dir.path);
  await using nats = await dial(server.url, {});
  const { streams } = await managerOf(nats);
  // The first network is stopped for its upgrade. Only its direct queue holds anything.
  for (const subject of ["aleph.dev.tx", "aleph.dev.tx.0"]) {
    await streams.add({ name: subject.replaceAll(".", "_"), subjects: [subject] });
  }
  assert.equal(await enqueue(nats, "aleph.dev.tx.0", "the first's"), undefined);
  await pause(1100);
  await withNetwork({ validators: 1, servers: [server.url], start: false }, async (second) => {
    await second.open();
    await second.until("blames it", ({ reason }) => /older than this committee/.test(reason));
    await enqueue(nats, "aleph.dev.tx", "the first's too");
    await pause(4000);
    assert.deepEqual(textsOf(await second.log(0)), []);
    assert.equal((await streams.info("aleph_dev_tx")).config.description, undefined);
  });
});

Deno.test("a probe never takes an outbox's place where streams are rationed", async () => {
  using dir = tempDir();
  // What two validators of the first release need, one with a feed.
  await using server = await natsServer(dir.path, {
    accounts: { A: { jetstream: { max_streams: 6 }, users: [{ user: "v", password: "v" }] } },
    no_auth_user: "v",
  });
  await withNetwork({ validators: 2, servers: [server.url] }, async (network) => {
    await pause(3500);
    await network.stop(1);
    await server.stop();
    await server.start();
    await network.until("is back", ({ bus }) => bus === "up", [0]);
    await network.start(1);
    await network.until("orders", ({ state }) => state === "ordering", [1], 10_000);
  });
});

Deno.test("what a second process took from a queue is not trimmed unordered", async () => {
  using dir = tempDir();
  await using server = await natsServer(dir.path);
  await using nats = await dial(server.url, {});
  await using stack = new AsyncDisposableStack();
  const committee = committeeAt(server.url);
  const start = async (outcome) => {
    const bus = stack.adopt(new NatsBus({ committee, index: 0, logger }), (it) => it.close());
    const validator = {
      committee,
      index: 0,
      length: 0,
      full: false,
      seen: [],
      status: () => ({ state: "ordering" }),
      submit({ payload }) {
        for (let i = 0; i < countOf(payload); i++) {
          validator.seen.push(new TextDecoder().decode(transactionAt(payload, i).data));
        }
        return outcome;
      },
    };
    await startIntake(bus, validator, { disk: new MemoryDisk(), clock: hostClock, logger });
    return Object.assign(validator, { bus });
  };
  const first = await start(Promise.resolve([]));
  await enqueue(nats, "aleph.dev.tx.0", "a");
  await drained(nats, "aleph_dev_tx_0");
  first.full = true;
  await pause(2500);
  const twin = await start(new Promise(() => {}));
  assert.equal(await enqueue(nats, "aleph.dev.tx.0", "b"), undefined);
  await waitFor("the second process has it", () => twin.seen.includes("b"), 5000);
  await twin.bus.close();
  await pause(2500);
  await enqueue(nats, "aleph.dev.tx.0", "c");
  first.full = false;
  await drained(nats, "aleph_dev_tx_0");
  assert.deepEqual(first.seen, ["a", "b", "c"]);
});

Deno.test("new keys in a retired validator's home are told that its queue is sealed", async () => {
  using dir = tempDir();
  await using server = await natsServer(dir.path);
  await using nats = await dial(server.url, {});
  await using stack = new AsyncDisposableStack();
  const { streams } = await managerOf(nats);
  const plain = committeeAt(server.url);
  const description = `Of committee ${plain.hash}`;
  await streams.add({ name: "aleph_dev_tx", subjects: ["aleph.dev.tx"], description });
  await streams.update("aleph_dev_tx", { sealed: true });
  const committee = { ...plain, members: [{ ...plain.members[0], server: { authority: "own" } }] };
  const bus = stack.adopt(new NatsBus({ committee, index: 0, logger }), (it) => it.close());
  const validator = { committee, index: 0, length: 0, knownLength: 0, full: false };
  await startIntake(bus, validator, { disk: new MemoryDisk(), clock: hostClock, logger });
  await waitFor("it says so", () => /move nats\/ away/.test(bus.faults()[0]?.cause), 20_000);
});

Deno.test("a process that stands by leaves the queues to the one that orders", () =>
  withNetwork({ validators: 2 }, async (network) => {
    const home = `${network.options.dir}/twin`;
    cpSync(network.homeOf(0), home, { recursive: true });
    const twin = await startNode({ home, overrides: { httpPort: freePorts() }, logger });
    try {
      await waitFor("it stands by", () => /another process/.test(twin.validator.status().reason));
      const nats = await network.connect();
      const { consumers } = await managerOf(nats);
      const made = new Set();
      for (const _ of range(24)) {
        await pause(500);
        await consumers.info("aleph_dev_tx_0", "v0").then((it) => made.add(it.created), () => {});
        const { state, reason } = await network.status(0);
        assert.equal(state, "ordering", reason);
      }
      await enqueue(nats, "aleph.dev.tx.0", "x");
      await network.until("orders it", ({ length }) => length === 1, [0], 5000);
      assert.equal(made.size, 1);
    } finally {
      twin.stop();
      await twin.stopped;
    }
  }));

Deno.test("nothing that came before TLS counts as the server's word", async () => {
  using dir = tempDir();
  const tls = await certificate(dir.path, "server");
  const ca = Deno.readTextFileSync(tls.cert_file);
  const authorization = { user: "v", password: "right" };
  await using server = await natsServer(dir.path, { tls, authorization });
  const right = { ...authorization, tls: { ca } };
  await (await dial(server.url, right)).close();
  await assert.rejects(dial(server.url.replace("127.0.0.1", "localhost"), right), /cert|name/i);
  const sockets = [];
  const front = createServer((near) => {
    const far = createConnection(server.options.port, "127.0.0.1").on("error", () => {});
    sockets.push(far, near.on("error", () => {}));
    near.pipe(far);
    far.once("data", (info) => (near.write(`${info}PONG\r\n`), far.pipe(near)));
  });
  const port = freePorts();
  await new Promise((resolve) => front.listen(port, "127.0.0.1", resolve));
  try {
    const dialled = dial(`tls://127.0.0.1:${port}`, { ...right, password: "wrong" });
    await assert.rejects(dialled.then((connection) => connection.close()));
  } finally {
    await new Promise((resolve) => (front.close(resolve), sockets.forEach((it) => it.destroy())));
  }
});

Deno.test("a gap in a replicated feed's last batch is found after a crash", async () => {
  using dir = tempDir();
  await using stack = new AsyncDisposableStack();
  const port = freePorts(6);
  const routes = range(3).map((i) => `nats://127.0.0.1:${port + 3 + i}`);
  for (const i of range(3)) {
    const cluster = { name: "c", listen: routes[i].slice(7), routes };
    stack.use(await natsServer(dir.path, { cluster }, port + i));
  }
  const url = `nats://127.0.0.1:${port}`;
  const committee = committeeAt(url);
  const connection = stack.use(await dial(url, {}));
  const { streams } = await managerOf(connection);
  const [name, subject] = ["aleph_dev_log_0", "aleph.dev.log.0"];
  const description = `The log of committee ${committee.hash}`;
  const plan = { name, subjects: [subject], description, num_replicas: 3 };
  const info = await waitFor("it is made", () => streams.add(plan));
  const log = range(700).map((position) => ({
    position,
    id: `${position}`,
    key: utf8(""),
    data: utf8("x"),
  }));
  // As the server stores one batch, if a stray comes in the place of entry 600.
  const session = { connection, newInbox: () => `_INBOX.${crypto.randomUUID()}` };
  await writeFeed(session, info, subject, log.slice(0, 600), 0, { position: 0, since: 0 });
  await enqueue(connection, subject, "stray");
  await writeFeed(session, info, subject, log.slice(601), 601, { position: 601, since: 0 });
  const bus = new NatsBus({ committee, index: 0, logger, replicas: 3 });
  stack.defer(() => bus.close());
  await startFeed(bus, {
    committee,
    index: 0,
    first: 0,
    length: log.length,
    entries: (from, limit) => log.slice(from, from + limit),
    until: () => new Promise(() => {}),
  }, new MemoryDisk());
  const isMended = async () =>
    (await streams.getMessage(name, { seq: 601 })).header.get("Aleph-Position") === "600";
  await waitFor("the feed has entry 600", isMended, 10_000);
});
