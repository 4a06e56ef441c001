import assert from "node:assert/strict";
import { connect } from "../../mod.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { Cli, tempDir } from "../support/cli.ts";
import { waitFor, withNetwork } from "../support/network.ts";

Deno.test("clients, tail and a follower outlast the replacement of all members", () =>
  withNetwork({ servers: "each" }, async (network) => {
    using home = tempDir();
    const [{ dir }, port, genesis] = [network.options, freePorts(), `${home.path}/genesis.json`];
    Deno.copyFileSync(`${dir}/committee.json`, genesis);
    const committee = Deno.readTextFileSync(genesis);
    await using stack = new AsyncDisposableStack();
    stack.use(
      new Cli(["follow", "--home", `${home.path}/f`, "--committee", genesis, "--http-port", port]),
    );
    const servers = `http://127.0.0.1:${port}`;
    const clients = [
      stack.use(await connect({ committee })),
      stack.use(await waitFor("the follower answers", () => connect({ committee, servers }))),
    ];
    const tails = [["--dir", dir], ["--committee", genesis], [
      "--committee",
      genesis,
      "--url",
      servers,
    ]]
      .map((target) => stack.use(new Cli(["tail", "--from", 0, "--json", ...target])));
    const sent = [];
    const submit = async (client) => {
      const text = crypto.randomUUID();
      sent[await client.submit(text)] = text;
    };
    await submit(clients[0]);
    for (const tail of tails) await tail.prints(/"position":0/);

    let isLoading = true;
    const loads = clients.map(async (client) => {
      while (isLoading) await submit(client);
    });
    const old = network.committee.numbers;
    await network.change({ add: 4, removed: old });
    const hasRetired = async (it) =>
      !network.isRunning(it) || (await network.status(it)).state === "retired";
    for (const it of old) await waitFor(`validator ${it} has retired`, () => hasRetired(it));
    for (const it of old) await network.stop(it);
    isLoading = false;
    await Promise.all(loads);
    for (const client of clients) await submit(client);

    for (const client of clients) assert.equal(await client.length(), sent.length);
    for (const tail of tails) {
      await tail.prints(RegExp(`"position":${sent.length - 1},.*\n`));
      assert.deepEqual(tail.stdout.trim().split("\n").map((it) => atob(JSON.parse(it).data)), sent);
    }
    const proof = `${home.path}/proof.json`;
    Deno.writeTextFileSync(proof, await (await fetch(`${servers}/proof/0`)).text());
    assert.equal(await stack.use(new Cli(["verify", "--committee", genesis, proof])).exited, 0);
  }));
