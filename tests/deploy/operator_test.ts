// Each way of logging in, for a real validator and for the client, and a validator's permissions.
import assert from "node:assert/strict";
import { nkeys } from "@nats-io/nats-core";
import { base64urlnopad } from "@scure/base";
import { readConfig, writeConfig } from "../../host/home/config.ts";
import { readHome } from "../../host/home/home.ts";
import { initNetwork } from "../../host/home/init.ts";
import { Child } from "../../host/processes/child.ts";
import { obtainNatsServer } from "../../host/processes/debian.ts";
import { denoRun, permissionsOf } from "../../host/processes/validator_process.ts";
import { connect } from "../../mod.ts";
import { utf8 } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { tempDir } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { waitFor, withNetwork } from "../support/network.ts";

const PASSWORD = "correct horse";

/** The server's settings, the validator's config and the client's access. Files go in `dir`. */
type Login = (dir: string) => Promise<{ server: object; config: object; access: object }>;

function jwt(issuer, subject, nats: object): string {
  const part = (json: object) => base64urlnopad.encode(utf8(JSON.stringify(json)));
  const claims = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), iat: 1, name: "test" };
  const text = `${part({ typ: "JWT", alg: "ed25519-nkey" })}.${
    part({ ...claims, nats: { ...nats, version: 2 } })
  }`;
  return `${text}.${base64urlnopad.encode(issuer.sign(utf8(text)))}`;
}

const credsFile: Login = async (dir) => {
  const [operator, account, system, user] = ["Operator", "Account", "Account", "User"]
    .map((kind) => nkeys[`create${kind}`]());
  const open = { subs: -1, data: -1, payload: -1 };
  const limits = {
    ...open,
    conn: -1,
    mem_storage: -1,
    disk_storage: -1,
    streams: -1,
    consumer: -1,
  };
  const block = (name: string, text: string) =>
    `-----BEGIN ${name}-----\r\n${text}\r\n------END ${name}------\r\n`;
  const creds = block("NATS USER JWT", jwt(account, user, { type: "user", ...open })) +
    block("USER NKEY SEED", new TextDecoder().decode(user.getSeed()));
  await Deno.writeTextFile(`${dir}/user.creds`, creds);
  const server = {
    operator: jwt(operator, operator, { type: "operator" }),
    system_account: system.getPublicKey(),
    resolver: "MEMORY",
    resolver_preload: {
      [account.getPublicKey()]: jwt(operator, account, { type: "account", limits }),
      [system.getPublicKey()]: jwt(operator, system, { type: "account" }),
    },
  };
  return { server, config: { credsFile: `${dir}/user.creds` }, access: { creds } };
};

const passwordOverMutualTls: Login = async (dir) => {
  for (const name of ["server", "user"]) {
    await run([
      ...`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name}
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE
        -keyout ${name}.key -out ${name}.crt`.split(/\s+/),
    ], { cwd: dir });
  }
  const [caFile, certFile, keyFile] = ["server.crt", "user.crt", "user.key"].map((it) =>
    `${dir}/${it}`
  );
  const [ca, cert, key] = [caFile, certFile, keyFile].map((it) => Deno.readTextFileSync(it));
  const login = { user: "aleph", password: PASSWORD };
  return {
    server: {
      authorization: login,
      tls: { cert_file: caFile, key_file: `${dir}/server.key`, ca_file: certFile, verify: true },
    },
    config: { ...login, tls: { caFile, certFile, keyFile } },
    access: { ...login, tls: { ca, cert, key } },
  };
};

const LOGINS = {
  "a creds file": ["nats", credsFile],
  "a password over mutual TLS": ["tls", passwordOverMutualTls],
};

for (const [name, [scheme, login]] of Object.entries(LOGINS)) {
  Deno.test(`${name} lets a validator and a client in, and a wrong login is named`, async () => {
    using dir = tempDir();
    const { server, config, access } = await login(dir.path);
    const port = freePorts();
    const settings = { ...server, host: "127.0.0.1", port, jetstream: { store_dir: dir.path } };
    Deno.writeTextFileSync(`${dir.path}/nats.conf`, `#\n${JSON.stringify(settings, null, 1)}\n`);
    const nats = new Child([await obtainNatsServer(), "-c", `${dir.path}/nats.conf`], {
      onLine() {},
    });
    await using _ = { [Symbol.asyncDispose]: () => nats.stop() };

    const servers = [`${scheme}://127.0.0.1:${port}`];
    await withNetwork({ validators: 1, servers, start: false }, async (network) => {
      const path = `${network.homeOf(0)}/config.json`;
      const { httpPort } = readConfig(path);
      const wrong = { user: "aleph", password: `in${PASSWORD}` };
      writeConfig(path, { httpPort, nats: { "*": { ...wrong, tls: config.tls } } }, true);
      await network.open();
      await network.until(
        "names the cause",
        ({ reason }) => /Authorization Violation/.test(reason),
      );
      await network.stop(0);

      writeConfig(path, { httpPort, nats: { [servers[0]]: config } }, true);
      await network.start(0);
      await network.ordering();
      const committee = Deno.readTextFileSync(`${network.options.dir}/committee.json`);
      await assert.rejects(connect({ committee, access: wrong }), { code: "unavailable" });
      const client = await waitFor("it answers", () => connect({ committee, access }));
      assert.equal(await client.submit("in").finally(() => client.close()), 0);
      assert.deepEqual(network.exits, []);
      assert.ok(!network.lines.join().includes(PASSWORD));
    });
  });
}

Deno.test("a validator's permissions end at its own files, addresses and variables", async () => {
  using dir = tempDir();
  const port = freePorts(3);
  const nats = [0, 1].map(() => `nats://127.0.0.1:${port + 2}`);
  initNetwork(dir.path, port, { network: "dev", mode: "quick", dealer: false, nats });
  const asks = [
    [true, { name: "read", path: `${dir.path}/v0/keys.json` }],
    [true, { name: "write", path: `${dir.path}/v0/data/log.blocks` }],
    [true, { name: "net", host: `127.0.0.1:${port + 2}` }],
    [false, { name: "read", path: `${dir.path}/v1/keys.json` }],
    [false, { name: "write", path: `${dir.path}/v0/keys.json` }],
    [false, { name: "net", host: `127.0.0.1:${port + 1}` }],
    [false, { name: "env", variable: "HOME" }],
    ...["run", "ffi", "sys"].map((name) => [false, { name }]),
  ];
  Deno.writeTextFileSync(
    `${dir.path}/ask.js`,
    `const asks = ${JSON.stringify(asks.map(([, ask]) => ask))};
    console.log(JSON.stringify(asks.map((ask) => Deno.permissions.querySync(ask).state)));`,
  );
  const flags = permissionsOf(readHome(`${dir.path}/v0`));
  const states = JSON.parse(await run([...denoRun(), ...flags, `${dir.path}/ask.js`]));
  assert.deepEqual(states.map((it) => it === "granted"), asks.map(([granted]) => granted));
});
