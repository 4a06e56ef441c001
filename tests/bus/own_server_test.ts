// Validators that run their own nats-server, from `keygen --host` on.
import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { checkCommittee, fingerprintOf } from "../../host/home/committee_file.ts";
import { readHome, readIdentity } from "../../host/home/home.ts";
import { newSeed, publicNkeyOf, readServerSecrets } from "../../host/home/server_file.ts";
import { issue, makeAuthority } from "../../host/own_server/certificates.ts";
import { OwnServer } from "../../host/own_server/own_server.ts";
import { isPortFree } from "../../host/processes/free_ports.ts";
import { spawnValidator } from "../../host/processes/validator_process.ts";
import { connect } from "../../mod.ts";
import { range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { dial } from "../../transport/nats/dial.ts";
import { pemOf, pinnedAccess } from "../../transport/nats/pinning.ts";
import { aleph, Cli, fails, tempDir } from "../support/cli.ts";
import { natsServer } from "../support/nats_server.ts";
import { waitFor } from "../support/network.ts";

async function ok(cwd: string, line: string) {
  const { code, stdout, stderr } = await aleph(line.split(" "), { cwd });
  assert.equal(code, 0, stderr);
  return stdout;
}

/** Validator i has its NATS server at the port that is given plus 2i, and HTTP one above. */
async function ceremony(cwd: string, hosts: string[]) {
  const port = freePorts(2 * hosts.length + 1);
  await Promise.all(hosts.map((host, i) => {
    const ports = `--nats-port ${port + 2 * i} --http-port ${port + 2 * i + 1}`;
    return ok(cwd, `keygen --home v${i} --host ${host} ${ports}`);
  }));
  await ok(cwd, `committee ${hosts.map((_, i) => `v${i}/public.json`).join(" ")}`);
  return port;
}

Deno.test("certificates are renewed, and clients come and go, under load", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  // Two validators tolerate no fault, so all that is ordered has crossed both servers.
  await ceremony(cwd, ["127.0.0.1", "localhost"]);
  await using running = new AsyncDisposableStack();
  const lines = [];
  const homes = range(2).map((i) => readHome(`${cwd}/v${i}`));
  for (const home of homes) {
    const logger = (_, message, fields) => lines.push(`${message} ${JSON.stringify(fields)}`);
    const server = new OwnServer(home, readServerSecrets(home.dir), { lifetimeMs: 6000, logger });
    await running.adopt(server, (it) => it.close()).start();
    const onLine = (line) => lines.push(line);
    running.adopt(spawnValidator(home, {}, { onLine }), (it) => it.stop());
  }
  const [, key] = /--key (\w+)/.exec(await ok(cwd, "client alice --home v0"));
  await ok(cwd, `client alice --home v1 --key ${key}`);
  const committee = Deno.readTextFileSync(`${cwd}/alice.json`);
  const client = await waitFor("alice is let in", () => connect({ committee }));
  running.defer(() => client.close());
  assert.equal(await client.submit("0"), 0);

  // A reload turns away a login that is under way, so only what follows the start is judged.
  const started = lines.length;
  let [count, isLoading, longestMs] = [1, true, 0];
  const load = (async () => {
    for (; isLoading; count++) {
      const startMs = performance.now();
      assert.equal(await client.submit(`${count}`), count);
      longestMs = Math.max(longestMs, performance.now() - startMs);
    }
  })();
  load.catch(() => {});
  let tailed = 0;
  (async () => {
    for await (const { data } of client.tail()) {
      if (new TextDecoder().decode(data) === `${tailed}`) tailed++;
    }
  })().catch(() => {});
  running.defer(() => void (isLoading = false));
  const { members } = homes[0].committee;
  const login = (i, name) => {
    const { nkeySeed } = JSON.parse(Deno.readTextFileSync(`${cwd}/${name}.json`));
    return dial(members[i].nats, pinnedAccess(members, members[i].nats, {}, nkeySeed));
  };
  // The server may hang up before its reason is read, as at a reload. Getting in ends the wait too.
  const isRefused = async (i, name) => {
    const outcome = await waitFor(
      "the server's answer",
      () =>
        login(i, name).then((it) => it.close().then(() => "let in"), (error) => {
          if (/Authorization/.test(error.message)) return "refused";
          throw error;
        }),
    );
    return outcome === "refused";
  };
  const expiries = homes.map(({ dir }) =>
    Date.parse(new X509Certificate(Deno.readTextFileSync(`${dir}/nats/server.pem`)).validTo)
  );

  await ok(cwd, "client bob --home v0");
  const bob = await waitFor("bob is let in", () => login(0, "bob"));
  running.defer(() => bob.close());
  assert.ok(await isRefused(1, "bob"));
  await ok(cwd, "client bob --home v0 --remove");
  await waitFor("bob's connection ends", () => bob.isClosed());
  assert.ok(await isRefused(0, "bob"));

  await waitFor("those certificates expire", () => Date.now() > Math.max(...expiries) + 1000);
  for (const i of range(2)) await (await waitFor("a new login", () => login(i, "alice"))).close();
  const before = count;
  await Promise.race([load, waitFor("ordering goes on", () => count > before + 3)]);
  isLoading = false;
  await load;
  await waitFor("the tail has all", () => tailed === count);
  console.log(`${count} transactions; the longest took ${Math.round(longestMs)} ms`);
  assert.deepEqual(
    lines.slice(started).filter((it) => /cannot use NATS|server ended|Failed to/.test(it)),
    [],
  );
  assert.doesNotMatch(lines.join(), /SU[A-Z2-7]{56}|PRIVATE/);
});

Deno.test("node keeps its server running, ends with it, and serves a client's one file", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  const port = await ceremony(cwd, ["127.0.0.1"]);
  const node = () => new Cli(["node", "--home", "v0"], { cwd });
  const submit = (text) =>
    waitFor(`${text} is ordered`, () => ok(cwd, `submit --committee alice.json --key k ${text}`));
  await using first = node();
  await first.prints(/INFO +started validator/);
  // The first client of a running server, with no other reload that could mend its account.
  await ok(cwd, "client alice --home v0");
  assert.match(await submit("one"), /"position":0/);
  await fails(["node", "--home", "v0"], /in use by another process/, { cwd });
  for (const name of ["v0/server.json", "v0/nats/server.pem", "alice.json"]) {
    assert.equal(Deno.statSync(`${cwd}/${name}`).mode & 0o777, 0o600, name);
  }

  Deno.kill(Number(/started nats-server.* pid=(\d+)/.exec(first.stderr)[1]), "SIGKILL");
  await first.prints(/nats-server ended, and is started again/);
  assert.match(await submit("two"), /"position":1/);

  await first.stop("SIGKILL");
  await using second = node();
  await second.prints(/INFO +started validator/);
  assert.match(await submit("three"), /"position":2/);
  const follow = `follow --home f --committee alice.json --http-port ${port + 2}`;
  await using follower = new Cli(follow.split(" "), { cwd });
  await waitFor("the follower has all", async () => {
    const status = await (await fetch(`http://127.0.0.1:${port + 2}/status`)).json();
    return status.length === 3;
  });
  assert.ok(!Deno.readTextFileSync(`${cwd}/f/committee.json`).includes("Seed"));
  assert.equal(await follower.stop("SIGTERM"), 0);
  assert.equal(await second.stop("SIGTERM"), 0);
  assert.ok(isPortFree(port));
});

Deno.test("a lone validator's server lets a newcomer in while a change names it", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  await ceremony(cwd, ["127.0.0.1"]);
  const port = freePorts(4);
  await Promise.all([1, 2].map((i) => {
    const ports = `--nats-port ${port + 2 * i - 2} --http-port ${port + 2 * i - 1}`;
    return ok(cwd, `keygen --home v${i} --host 127.0.0.1 ${ports}`);
  }));
  await using member = new Cli(["node", "--home", "v0"], { cwd });
  await using newcomer = new Cli(["node", "--home", "v1"], { cwd });
  const status = async () => await (await fetch(`http://127.0.0.1:${port + 1}/status`)).json();
  const change = async (homes) => {
    const text = await ok(cwd, `change propose --home v0 --add ${homes}`);
    Deno.writeTextFileSync(`${cwd}/change.json`, text);
    await ok(cwd, "change approve --home v0 --yes change.json");
  };
  const isTurnedAway = async () => /Authorization/.test((await status()).reason);
  await waitFor("it is turned away", isTurnedAway);
  assert.ok(isPortFree(port));

  // The other never comes.
  await change("v1 v2");
  await waitFor("it has a number, and its server", async () => (await status()).bus === "up");
  await ok(cwd, "change cancel --home v0");
  await waitFor("it is turned away again", isTurnedAway);
  await change("v1");
  await waitFor("it orders", async () => (await status()).state === "ordering");
  assert.deepEqual((await status()).members, [0, 3]);
  assert.match(await ok(cwd, "submit --home v1 both"), /"position":0/);
  assert.equal(member.stderr.match(/started nats-server/g).length, 1);
  assert.ok(member.stderr.match(/authentication error/g).length <= 2);
  assert.doesNotMatch(member.stderr + newcomer.stderr, /ERROR/);
});

Deno.test("no member can pose as another, whatever else is trusted", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  const port = await ceremony(cwd, ["127.0.0.1"]);
  const other = await makeAuthority();
  const pem = `${cwd}/false.pem`;
  Deno.writeTextFileSync(pem, await issue(other, "127.0.0.1", 600_000));
  await using _ = await natsServer(cwd, { tls: { cert_file: pem, key_file: pem } }, port);
  const tls = { ca: pemOf("CERTIFICATE", other.authority) };
  await (await dial(`tls://127.0.0.1:${port}`, { tls })).close();
  const committee = Deno.readTextFileSync(`${cwd}/committee.json`);
  await assert.rejects(connect({ committee, access: { tls } }), /certificate|issuer/i);
  const trusted = `${cwd}/trusted.pem`;
  Deno.writeTextFileSync(trusted, tls.ca);
  const env = {
    DENO_CERT: trusted,
    NODE_EXTRA_CA_CERTS: trusted,
    DENO_TLS_CA_STORE: "system",
    SSL_CERT_FILE: trusted,
    NODE_TLS_REJECT_UNAUTHORIZED: "0",
  };
  const submit = ["submit", "--committee", "committee.json", "no"];
  await fails(submit, /certificate|issuer/i, { cwd, env });
  // An authority that cannot be read must not count as none.
  const damaged = committee.replace(/("authority": ")[^"]+/, "$1AAAA");
  Deno.writeTextFileSync(`${cwd}/committee.json`, damaged);
  await fails(submit, /certificate|issuer/i, { cwd, env });
});

Deno.test("the fingerprint covers each server, and mistakes are refused with their cause", async () => {
  using dir = tempDir();
  const cwd = dir.path;
  await ceremony(cwd, ["127.0.0.1", "::1"]);
  const text = Deno.readTextFileSync(`${cwd}/committee.json`);
  const honest = readHome(`${cwd}/v0`).committee;
  const lies = {
    address: (it) => it.nats = "tls://127.0.0.1:1",
    authority: async (it) => it.server.authority = (await makeAuthority()).authority,
    "NATS key": (it) => it.server.visitorKey = publicNkeyOf(newSeed()),
  };
  for (const [part, lie] of Object.entries(lies)) {
    const json = JSON.parse(text);
    await lie(json.validators[0]);
    Deno.writeTextFileSync(`${cwd}/false.json`, JSON.stringify(json));
    const home = readHome(`${cwd}/v0`, { committee: `${cwd}/false.json` });
    assert.equal(home.committee.hash, honest.hash);
    assert.notEqual(fingerprintOf(home.committee), fingerprintOf(honest));
    assert.throws(() => readIdentity(home), RegExp(`misstates this validator's ${part},`));
  }
  const [a, b] = honest.members;
  const joined = (second) => () => checkCommittee({ ...honest, members: [a, second] });
  assert.throws(joined({ ...b, nats: a.nats }), /repeats validator 0's address/);
  assert.throws(joined({ ...b, server: a.server }), /repeats validator 0's authority/);
  assert.throws(joined({ ...b, server: undefined }), /all must use keygen --host/);
  assert.throws(joined({ ...b, server: { ...b.server, visitorKey: 'U"}' } }), /public half/);
  await fails(["keygen", "--home", "x", "--host", 'a"\n}include x'], /DNS name/, { cwd });
  await fails(["client", '../"a', "--home", "v0"], /the client's name/, { cwd });
  const seed = newSeed();
  const { stderr } = await fails(["client", "a", "--home", "v0", "--key", seed], /public/, { cwd });
  assert.ok(!stderr.includes(seed));
});
