import assert from "node:assert/strict";
import { connect as connectNats } from "@nats-io/transport-node";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { NatsProcess } from "../../host/processes/nats_process.ts";
import { connect } from "../../mod.ts";
import { range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { natsChannel } from "../../transport/client/nats_channel.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { clientSubject } from "../../transport/nats/names.ts";
import { tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";
import { ALL, Changing } from "./changing.ts";

Deno.test("an idle client over NATS learns of a total replacement, and finds the new server", async () => {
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
  const [oldNats] = await Promise.all([serve(old, range(4)), serve(next, [4, 5, 6, 7])]);
  const committee = committeeText(stage.committee);
  // A list stands for the file's members alone.
  const clients = [
    stack.use(await connect({ committee })),
    stack.use(await connect({ committee, servers: range(4).map(() => old.url) })),
  ];

  const newest = committeeText(await stage.changeFully({ ...ALL, nats: next.url }));
  await waitFor("both know of it", () => clients.every((it) => it.committee === newest));
  await oldNats.close();
  await old.stop();
  for (const [i, client] of clients.entries()) assert.equal(await client.submit("after"), i);
  assert.equal(await clients[0].length(), 2);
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
