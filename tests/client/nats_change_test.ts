import assert from "node:assert/strict";
import { connect as connectNats } from "@nats-io/transport-node";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { connect } from "../../mod.ts";
import { range } from "../../protocol/bytes.ts";
import { DEFAULT_DIR } from "../../scripts/cli/options.ts";
import { Target } from "../../scripts/cli/target.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { natsChannel } from "../../transport/client/nats_channel.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { FeedLink } from "../../transport/follower/feed_link.ts";
import { startFeedAs } from "../../transport/nats/feed.ts";
import { clientSubject, followerFeedOf } from "../../transport/nats/names.ts";
import { tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";
import { ALL, Changing } from "./changing.ts";

Deno.test("idle clients over NATS and a follower's feed outlast a total replacement", async () => {
  using dir = tempDir();
  await using stack = new AsyncDisposableStack();
  const binary = await obtainNatsServer();
  const [old, next] = range(2).map((i) =>
    new NatsProcess({ binary, port: freePorts(), storeDir: `${dir.path}/${i}` })
  );
  const stage = stack.use(new Changing({ nats: range(4).map(() => old.url) }));
  const serve = async (server: NatsProcess, numbers: number[]) => {
    await stack.adopt(server, (it) => it.stop()).start();
    const nats = stack.adopt(await connectNats({ servers: server.url }), (it) => it.close());
    for (const number of numbers) {
      nats.subscribe(clientSubject("memory", number), {
        callback: (_, message) =>
          stage.serviceOf(number)?.answer(message.data).then((it) => message.respond(it))
            .catch(() => {}),
      });
    }
    await nats.flush();
    return nats;
  };
  const [oldNats, nextNats] = await Promise.all([serve(old, range(4)), serve(next, [4, 5, 6, 7])]);
  const committee = committeeText(stage.committee);
  // A list stands for the file's members alone.
  const clients = [
    stack.use(await connect({ committee })),
    stack.use(await connect({ committee, servers: range(4).map(() => old.url) })),
  ];

  // As `aleph submit` has it, while its pipe is silent.
  Deno.writeTextFileSync(`${dir.path}/committee.json`, committee);
  const [given, done] = [Promise.withResolvers(), Promise.withResolvers()];
  const command = new Target({ committee: `${dir.path}/committee.json`, dir: DEFAULT_DIR })
    .usingClient({}, (client) => (given.resolve(client), done.promise));
  stack.defer(() => (done.resolve(), command));
  clients.push(await given.promise);

  const follower = stage.follow();
  const link = new FeedLink(stage.committee, 1, {
    entry: next.url,
    access: () => ({}),
    logger() {},
  });
  stack.defer(() => link.close());
  const feed = followerFeedOf("memory", "test");
  const fed = [];
  nextNats.subscribe(feed.subject, { callback: (_, message) => fed.push(message.string()) });
  await nextNats.flush();
  await startFeedAs(feed, link, follower, follower.disk);
  await clients[0].submit("before");

  const newest = committeeText(await stage.changeFully({ ...ALL, nats: next.url }));
  await waitFor("all know of it", () => clients.every((it) => it.committee === newest));
  await oldNats.close();
  await old.stop();
  for (const [i, client] of clients.entries()) assert.equal(await client.submit(`${i}`), i + 1);
  assert.equal(await clients[0].length(), 4);
  await waitFor("the feed has all", () => fed.length >= 4);
  assert.deepEqual(fed, ["before", "0", "1", "2"]);
});

Deno.test("a newcomer at a removed member's address is dialled under its own authority", async () => {
  const member = (authority) => ({ nats: "tls://host.invalid:1", server: { authority } });
  const first = { network: "dev", ordinal: 0, numbers: [0], members: [member("old")] };
  const origin = { previous: first };
  const second = { ...first, ordinal: 1, numbers: [1], members: [member("new")], origin };
  const pinned = [];
  const channel = natsChannel((_, __, { served }) => {
    pinned.push(served.map(({ server }) => server.authority).join());
    return Promise.reject(new Error("refused"));
  });
  const { signal } = new AbortController();
  for (const [committee, validator] of [[first, 0], [second, 1], [second, 0], [second, 9]]) {
    await assert.rejects(
      channel.request({ committee, validator, detour: 0 }, new Uint8Array(), signal),
      { kind: "unreachable" },
    );
  }
  await channel.close();
  assert.deepEqual(pinned, ["old", "new", "old"]);
});
