import assert from "node:assert/strict";
import { join } from "node:path";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { assertFeed, drained, managerOf } from "../support/bus.ts";
import { tempDir } from "../support/cli.ts";
import {
  assertHolds,
  enqueue,
  enqueueAll,
  texts,
  waitFor,
  withNetwork,
} from "../support/network.ts";
import { step } from "../support/step.ts";

const anySubject = (i) => i % 5 === 4 ? "aleph.dev.tx" : `aleph.dev.tx.${i % 5}`;

Deno.test("validators recover unaided from a faulty bus", (t) =>
  withNetwork({}, async (network) => {
    const [server] = network.servers;
    const nats = await network.connect();
    const { streams } = await managerOf(nats);
    const sent: string[] = [];
    const ordersOn = async (prefix) => {
      sent.push(...texts(prefix, 100));
      await enqueueAll(nats, anySubject, texts(prefix, 100));
      const log = await network.agreedLog(sent.length);
      assertHolds(log, sent);
      return log;
    };
    await ordersOn("first");

    await step(t, "it restarts with its storage, under load", async () => {
      sent.push(...texts("across", 2000));
      const publishing = enqueueAll(nats, anySubject, texts("across", 2000));
      await network.until("has begun", ({ length }) => length > 200, [0]);
      await server.stop("SIGKILL");
      await network.until(
        "blames the bus",
        ({ reason }) => /bus is down.*127\.0\.0\.1/.test(reason),
      );
      await server.start();
      await publishing;
      await assertFeed(nats, await ordersOn("restarted"));
    });

    await step(t, "it restarts without its storage", async () => {
      await server.stop("SIGKILL");
      Deno.removeSync(server.options.storeDir, { recursive: true });
      await server.start();
      await assertFeed(nats, await ordersOn("wiped"));
    });

    await step(t, "every stream is deleted", async () => {
      for (const name of await streams.names().next()) await streams.delete(name);
      await assertFeed(nats, await ordersOn("deleted"));
    });

    await step(t, "it goes silent without closing a connection", async () => {
      server.child.signal("SIGSTOP");
      await network.until("notices", ({ bus }) => bus === "down", network.all, 20_000);
      server.child.signal("SIGCONT");
      await assertFeed(nats, await ordersOn("silent"));
    });

    await step(t, "every stream is purged, and the feed goes on where it was", async () => {
      await enqueue(nats, "aleph.dev.log.0", "a stray");
      await assertFeed(nats, await ordersOn("stray"));
      await network.stop(0);
      for (const name of await streams.names().next()) await streams.purge(name);
      await network.start(0);
      await assertFeed(nats, (await ordersOn("purged")).slice(-100));
    });
  }));

Deno.test("with a server for each validator, losing f servers does not stop ordering", () =>
  withNetwork({ servers: "each" }, async (network) => {
    await network.servers[3].stop("SIGKILL");
    const nats = await network.connect(1);
    const sent = texts("tx", 200);
    await enqueueAll(nats, (i) => i % 2 ? "aleph.dev.tx" : "aleph.dev.tx.1", sent);
    await network.agreedLog(200, [0, 1, 2]);
    await network.until("has lost its server", ({ bus }) => bus === "down", [3]);
    await network.servers[3].start();
    await network.post(3, "back");
    assertHolds(await network.agreedLog(201), [...sent, "back"]);
  }));

Deno.test("a cluster carries the network through the loss of one of its servers", async () => {
  using dir = tempDir();
  const port = freePorts(6);
  const route = (i) => `nats://127.0.0.1:${port + 3 + i}`;
  const binary = await obtainNatsServer();
  const cluster = range(3).map((i) =>
    new NatsProcess({
      binary,
      port: port + i,
      storeDir: join(dir.path, `${i}`),
      args: [
        "-n",
        `n${i}`,
        "--cluster_name",
        "c",
        "--cluster",
        route(i),
        "--routes",
        range(3).map(route).join(","),
      ],
    })
  );
  try {
    for (const server of cluster) await server.start();
    await withNetwork({ servers: [cluster.map(({ url }) => url).join(",")] }, async (network) => {
      const nats = await network.connect();
      await enqueueAll(nats, anySubject, texts("whole", 300));
      await network.agreedLog(300);
      const { streams } = await managerOf(nats);
      const outbox = await streams.info("aleph_dev_out_0");
      assert.equal(outbox.config.num_replicas, 3);
      await drained(nats, "aleph_dev_tx", "aleph_dev_tx_0");
      await cluster[Number(outbox.cluster.leader.slice(1))].stop("SIGKILL");
      await enqueueAll(nats, anySubject, texts("degraded", 300));
      const log = await network.agreedLog(600);
      assertHolds(log, [...texts("whole", 300), ...texts("degraded", 300)]);
      await assertFeed(nats, log);
    });
  } finally {
    await Promise.all(cluster.map((server) => server.stop("SIGKILL")));
  }
});

Deno.test("a server that cannot serve is named as the cause", () =>
  withNetwork({ validators: 1, start: false }, async (network) => {
    const blames = (cause) => network.until(`blames ${cause}`, ({ reason }) => cause.test(reason));
    const config = join(network.options.dir, "nats.conf");
    await network.start(0);
    await blames(/NATS at nats:\/\/127\.0\.0\.1:\d+: connection refused/);
    for (
      const [text, args, cause] of [
        ["", ["-js=false"], /no JetStream/],
        ["max_payload: 64KB", [], /max_payload is 65536/],
        ["authorization { user: a, password: b }", [], /authorization violation/i],
        ["jetstream { max_mem: 1MB }", [], /insufficient memory/],
      ]
    ) {
      Deno.writeTextFileSync(config, `server_name: s\n${text}\n`);
      const server = new NatsProcess({
        ...network.servers[0].options,
        args: ["-c", config, ...args],
      });
      try {
        await server.start();
        await blames(cause);
      } finally {
        await server.stop();
      }
    }
    await network.servers[0].start();
    assert.equal((await network.post(0, "at last")).position, 0);
  }));

Deno.test("a full queue refuses with JetStream's error, and keeps all that it took", () =>
  withNetwork({ validators: 1 }, async (network) => {
    const nats = await network.connect();
    const { streams } = await managerOf(nats);
    await network.stop(0);
    for (const subject of ["aleph.dev.tx", "aleph.dev.tx.0"]) {
      await streams.update(subject.replaceAll(".", "_"), { max_msgs: 5 });
      await enqueueAll(nats, () => subject, texts(subject, 5));
      assert.match(await enqueue(nats, subject, "one more"), /maximum messages exceeded/);
    }
    await network.start(0);
    assertHolds(await network.agreedLog(10), [
      ...texts("aleph.dev.tx", 5),
      ...texts("aleph.dev.tx.0", 5),
    ]);
    await waitFor("there is room again", async () => !await enqueue(nats, "aleph.dev.tx", "more"));
  }));
