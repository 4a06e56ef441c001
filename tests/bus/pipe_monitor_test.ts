// Each case mostly waits for a link of 1 Mbit/s, so they run side by side.
import assert from "node:assert/strict";
import { KiB } from "../../protocol/bytes.ts";
import { NarrowLink } from "../../scripts/trials/narrow_link.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { connectThrough } from "../../transport/nats/connection.ts";
import { dial } from "../../transport/nats/dial.ts";
import { OutboxReader } from "../../transport/nats/outbox_reader.ts";
import { Server } from "../../transport/nats/server.ts";
import { webSocketPipe } from "../../transport/nats/websocket_pipe.ts";
import { managerOf } from "../support/bus.ts";
import { tempDir } from "../support/cli.ts";
import { certificate, natsServer } from "../support/nats_server.ts";
import { waitFor } from "../support/network.ts";

/** It takes 7.4 s, which is longer than any wait for a PONG, a heartbeat or an answer. */
const LONG = new Uint8Array(900 * KiB);

async function allOf(cases: Record<string, () => Promise<unknown>>) {
  const outcomes = await Promise.allSettled(Object.values(cases).map((run) => run()));
  const failures = outcomes.flatMap((it, i) =>
    it.status === "rejected" ? [`${Object.keys(cases)[i]}: ${it.reason.stack}`] : []
  );
  assert.equal(failures.join("\n"), "");
}

Deno.test("a narrow link is not taken for a dead one, nor a dead one for narrow", async () => {
  using dir = tempDir();
  const [tls, wsPort] = [await certificate(dir.path, "server"), freePorts()];
  const websocket = { host: "127.0.0.1", port: wsPort, no_tls: true };
  await using plain = await natsServer(dir.path, { websocket });
  await using secure = await natsServer(dir.path, { tls });
  const access = { tls: { ca: Deno.readTextFileSync(tls.cert_file) } };
  const kinds = {
    tcp: [plain.url, (url) => dial(url, {})],
    tls: [secure.url, (url) => dial(url, access)],
    websocket: [`ws://127.0.0.1:${wsPort}`, (url) => connectThrough(webSocketPipe(url), {})],
  };
  const cases = {};
  for (const [kind, [url, open]] of Object.entries(kinds)) {
    for (const way of ["down", "up"]) {
      cases[`a request behind a long message, ${way} over ${kind}`] = async () => {
        await using link = new NarrowLink(1);
        await using wide = await open(url);
        await using narrow = await open(await link.to(url));
        const [sender, receiver] = way === "up" ? [narrow, wide] : [wide, narrow];
        const subscription = receiver.subscribe(`${kind}.${way}`, { callback() {} });
        await receiver.flush();
        sender.publish(`${kind}.${way}`, LONG);
        await wide.flush();
        await (await managerOf(narrow)).getAccountInfo();
        await waitFor("it arrives", () => subscription.getReceived() === 1);
        assert.equal(link.ended, 0);
      };
    }
    cases[`a dead link over ${kind}`] = async () => {
      await using link = new NarrowLink(1);
      const connection = await open(await link.to(url));
      link.up.isCut = link.down.isCut = true;
      connection.publish("lost", new Uint8Array(100 * KiB));
      await waitFor("it is given up", () => connection.isClosed(), 30_000);
      assert.match((await connection.closed()).message, /stopped answering/);
    };
  }

  cases["a request that nobody answers"] = async () => {
    await using connection = await dial(plain.url, {});
    connection.subscribe("deaf", { callback() {} });
    await assert.rejects(connection.request("deaf", "", { timeout: 300 }), /does not answer/);
    assert.ok(!connection.isClosed());
  };

  cases["an outbox's heartbeats"] = async () => {
    await using link = new NarrowLink(1);
    await using wide = await dial(plain.url, {});
    const { streams, consumers } = await managerOf(wide);
    await streams.add({ name: "out", subjects: ["out"], storage: "memory" });
    const [sizes, causes] = [[], []];
    const server = new Server({
      entry: await link.to(plain.url),
      access: () => ({}),
      inboxPrefix: "_reader",
      logger: (_level, _message, { cause }) => cause && causes.push(cause),
    });
    try {
      const reader = new OutboxReader(
        { stream: "out", subject: "out" },
        (bytes) => sizes.push(bytes.length),
      );
      server.run("reader", (session) => reader.run(session));
      await reader.started;
      wide.publish("out", LONG);
      await waitFor("it arrives", () => sizes.length > 0);
      assert.deepEqual([sizes, causes], [[LONG.length], []]);
      for (const { name } of await consumers.list("out").next()) {
        await consumers.delete("out", name);
      }
      await waitFor("their end is noticed", () => /heartbeats stopped/.test(causes[0]));
    } finally {
      await server.close();
    }
  };
  await allOf(cases);
});
