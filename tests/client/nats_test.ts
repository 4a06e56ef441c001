import assert from "node:assert/strict";
import { connect, startMemoryNetwork } from "../../mod.ts";
import { utf8 } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { aleph, Cli } from "../support/cli.ts";
import { assertHolds, texts, textsOf, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";
import { take } from "./liars.ts";

Deno.test("with a server for each validator", (t) =>
  withNetwork({ servers: "each" }, async (network) => {
    const { dir } = network.options;
    const committee = Deno.readTextFileSync(`${dir}/committee.json`);
    const sent: string[] = [];

    await step(t, "the client goes on through a frozen validator and lost servers", async () => {
      const client = await connect({ committee });
      const reading = take(client.tail(), 400);
      const positions: Promise<number>[] = [];
      const send = async (name: string, fault: () => unknown) => {
        for (const [i, text] of texts(name, 100).entries()) {
          sent.push(text);
          positions.push(client.submit(text));
          if (i % 10 === 0) await new Promise((resolve) => setTimeout(resolve));
          if (i === 50) await fault();
        }
        await Promise.all(positions);
      };
      await send("frozen", () => network.processOf(1)!.signal("SIGSTOP"));
      await send("thawed", () => network.processOf(1)!.signal("SIGCONT"));
      await send("one-lost", () => network.servers[2].stop("SIGKILL"));
      await send("all-lost", async () => {
        await Promise.all(network.servers.map((server) => server.stop("SIGKILL")));
        await Promise.all(network.servers.map((server) => server.start()));
      });
      const log = await network.agreedLog(400);
      assertHolds(log, sent);
      assert.deepEqual(await reading, textsOf(log));
      assert.deepEqual((await Promise.all(positions)).map((it) => atob(log[it].data)), sent);
      await client.close();
    });

    await step(
      t,
      "submit takes a UTF-16 file",
      async () => {
        const lines = ["é", "", "two"].join("\r\n");
        const units = Uint16Array.from(`\uFEFF${lines}`, (it) => it.charCodeAt(0));
        Deno.writeFileSync(`${dir}/lines`, new Uint8Array(units.buffer));
        const { code, stdout } = await aleph([
          "submit",
          "--dir",
          dir,
          "--file",
          `${dir}/lines`,
        ]);
        assert.equal(code, 0);
        const log = await network.agreedLog(402);
        const printed = stdout.trim().split("\n").map((line) => JSON.parse(line));
        assert.deepEqual(
          printed.map(({ position }) => log[position].id),
          printed.map(({ id }) => id),
        );
        assert.deepEqual(printed.map(({ position }) => log[position].data), [
          utf8("é").toBase64(),
          btoa("two"),
        ]);
      },
    );

    await step(t, "tail prints the log, keeps text harmless, and ends cleanly", async () => {
      await using json = new Cli(["tail", "--committee", `${dir}/committee.json`, "--json"]);
      await using text = new Cli(["tail", "--home", network.homeOf(1), "--from", 402]);
      await network.post(0, "\x1b[2J\nlast");
      await Promise.all([json.prints(/"position":402.*\n/), text.prints(/last\n/)]);
      assert.deepEqual(await Promise.all([json.stop("SIGINT"), text.stop("SIGTERM")]), [0, 0]);
      const printed = json.stdout.trim().split("\n").map((line) => JSON.parse(line));
      assert.deepEqual(printed, await network.log(0));
      assert.equal(text.stdout, "402\t\\u001b[2J\\u000alast\n");
    });

    await step(t, "another committee file is named as such", async () => {
      const other = committee.replace('"epochRounds": 1000', '"epochRounds": 999');
      await assert.rejects(connect({ committee: other }), { code: "mismatch" });
    });
  }));

Deno.test("a server that resets, or never greets, is reported and leaves no socket", async () => {
  const network = startMemoryNetwork({ validators: 1 });
  await network.close();
  for (
    const greeting of ['INFO {"version":"2.9.10","max_payload":1048576,"headers":true}\r\n', ""]
  ) {
    const listener = Deno.listen({ hostname: "127.0.0.1", port: freePorts() });
    const servers = `nats://127.0.0.1:${listener.addr.port}`;
    const refused = assert.rejects(connect({ committee: network.committee, servers }), {
      code: "unavailable",
      message: /cannot connect to NATS/,
    });
    const socket = await listener.accept();
    listener.close();
    await socket.write(utf8(greeting));
    // One byte of the login, if any comes. Closing with the rest unread makes a reset.
    assert.equal(await socket.read(new Uint8Array(1)), greeting ? 1 : null);
    socket.close();
    await refused;
  }
  for (
    const servers of ["ftp://a", "nats://u:secret@a", ["ws://a", "ws://b"], 4222]
  ) {
    await assert.rejects(connect({ committee: network.committee, servers }), (error) => {
      return error.code === "invalid" && !error.message.includes("secret");
    });
  }
});
