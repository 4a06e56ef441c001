// What can go wrong around a validator's own server: other addresses, other files, other runs.
import assert from "node:assert/strict";
import { ensureFollowerHome } from "../../host/follower/follower_home.ts";
import { lockFolder, readHome, readIdentity } from "../../host/home/home.ts";
import { homeAccess } from "../../host/home/logins.ts";
import { readServerSecrets } from "../../host/home/server_file.ts";
import { issue } from "../../host/own_server/certificates.ts";
import { changeClients } from "../../host/own_server/clients_file.ts";
import { OwnServer } from "../../host/own_server/own_server.ts";
import { connect } from "../../mod.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { dial } from "../../transport/nats/dial.ts";
import { pinnedAccess } from "../../transport/nats/pinning.ts";
import { aleph, fails, tempDir } from "../support/cli.ts";
import { natsServer } from "../support/nats_server.ts";
import { waitFor } from "../support/network.ts";

async function ok(cwd: string, line: string) {
  const { code, stdout, stderr } = await aleph(line.split(" "), { cwd });
  assert.equal(code, 0, stderr);
  return stdout;
}

Deno.test("mishaps of a home with its own server", async (t) => {
  using dir = tempDir();
  const cwd = dir.path;
  const port = freePorts(3);
  await ok(cwd, `keygen --home v0 --host [0:0::1] --nats-port ${port}`);
  await ok(cwd, "committee v0");
  const [, key] = /--key (\w+)/.exec(await ok(cwd, "client alice --home v0"));
  const committee = Deno.readTextFileSync(`${cwd}/alice.json`);
  const home = readHome(`${cwd}/v0`);
  const secrets = readServerSecrets(home.dir);
  const said = [];
  const newServer = () => new OwnServer(home, secrets, { logger: (_, it) => said.push(it) });

  await t.step("a server at another address still needs TLS and the authority", async () => {
    await using _plain = await natsServer(Deno.makeTempDirSync({ dir: cwd }), {}, port + 1);
    const servers = `127.0.0.1:${port + 1}`;
    await assert.rejects(connect({ committee, servers }), /does not offer TLS/);

    const pem = `${cwd}/true.pem`;
    Deno.writeTextFileSync(pem, await issue(secrets, "127.0.0.1", 600_000));
    const settings = { tls: { cert_file: pem, key_file: pem }, authorization: { token: "t" } };
    await using _true = await natsServer(Deno.makeTempDirSync({ dir: cwd }), settings, port + 2);
    const moved = connect({ committee, servers: [`tls://127.0.0.1:${port + 2}`] });
    await assert.rejects(moved, /Authorization|EPIPE|ECONNRESET/);
  });

  await t.step("a port in use is named", async () => {
    using _ = Deno.listen({ hostname: "::1", port });
    const server = newServer();
    await assert.rejects(server.start().finally(() => server.close()), /address already in use/);
  });

  await t.step(
    "the last client loses its connection, over IPv6; open secrets are reported",
    async () => {
      await using running = new AsyncDisposableStack();
      assert.doesNotMatch(said.join(), /chmod/);
      Deno.chmodSync(`${cwd}/v0/server.json`, 0o644);
      await running.adopt(newServer(), (it) => it.close()).start();
      assert.match(said.join(), /chmod 600/);
      const { members } = home.committee;
      const access = pinnedAccess(members, members[0].nats, {}, JSON.parse(committee).nkeySeed);
      const alice = running.adopt(await dial(members[0].nats, access), (it) => it.close());
      await changeClients(home.dir, () => []);
      await waitFor("the connection ends", () => alice.isClosed());
      await assert.rejects(dial(members[0].nats, access), /Authorization|EPIPE|ECONNRESET/);
    },
  );

  await t.step("a client whose file was written, and no more, can be admitted", async () => {
    await fails(["client", "alice", "--home", "v0"], RegExp(`--key ${key}`), { cwd });
    assert.equal(Deno.readTextFileSync(`${cwd}/alice.json`), committee);
  });

  await t.step("a new follower overwrites no client.json", () => {
    const make = () => ensureFollowerHome(`${cwd}/f`, { committee: `${cwd}/alice.json` });
    Deno.mkdirSync(`${cwd}/f`);
    Deno.writeTextFileSync(`${cwd}/f/client.json`, "mine");
    assert.throws(make, /client.json exists already/);
    Deno.removeSync(`${cwd}/f/client.json`);
    make();
    // As if the power had failed before the last write.
    Deno.removeSync(`${cwd}/f/follower.json`);
    make();
    assert.equal(Deno.statSync(`${cwd}/f/client.json`).mode & 0o777, 0o600);
  });

  await t.step("two runs of keygen do not write one home", async () => {
    Deno.mkdirSync(`${cwd}/busy`);
    using _ = await lockFolder(`${cwd}/busy`);
    await fails(["keygen", "--home", "busy", "--nats", "localhost"], /in use/, { cwd });
    assert.deepEqual([...Deno.readDirSync(`${cwd}/busy`)], []);
  });

  await t.step("an emptied server.json is refused", () => {
    Deno.writeTextFileSync(`${cwd}/v0/server.json`, "");
    assert.throws(() => readIdentity(home), /server\.json/);
  });
});

Deno.test("a home of one who brings a server may hold a server.json of theirs", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  Deno.mkdirSync(`${cwd}/v0`);
  Deno.writeTextFileSync(`${cwd}/v0/server.json`, '# For validator 0\n{ "port": 4222 }\n');
  await ok(cwd, "keygen --home v0 --nats localhost");
  await ok(cwd, "committee v0");
  const home = readHome(`${cwd}/v0`);
  assert.equal(readIdentity(home).index, 0);
  assert.deepEqual(homeAccess(home, () => ({ user: "u" }))("nats://localhost"), { user: "u" });
});
