import assert from "node:assert/strict";
import { createConnection, createServer } from "node:net";
import { pipeline } from "node:stream";
import { createServer as createTlsServer } from "node:tls";
import { readConfig, writeConfig } from "../../host/home/config.ts";
import { connect } from "../../mod.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { dial } from "../../transport/nats/dial.ts";
import { pause } from "../../transport/timing/pause.ts";
import { tempDir } from "../support/cli.ts";
import { certificate, natsServer } from "../support/nats_server.ts";
import { withNetwork } from "../support/network.ts";

Deno.test("a renewed certificate and password are read at the next dial", async () => {
  using dir = tempDir();
  const config = async (password) => ({
    tls: await certificate(dir.path, "server"),
    authorization: { user: "v", password },
  });
  await using server = await natsServer(dir.path, await config("sesame-1"));
  const servers = [server.url.replace("nats:", "tls:")];
  await withNetwork({ validators: 1, servers, start: false }, async (network) => {
    const path = `${network.homeOf(0)}/config.json`;
    const { httpPort } = readConfig(path);
    const tls = { caFile: `${dir.path}/server.crt` };
    const logIn = (password) =>
      writeConfig(path, { httpPort, nats: { "*": { user: "v", password, tls } } }, true);
    const restart = async (between) => {
      await server.stop();
      await network.until("notices", ({ bus }) => bus === "down");
      await between();
      await server.start();
      await network.ordering();
    };
    logIn("sesame-1");
    await network.open();
    await network.ordering();
    await restart(async () => {
      server.configure(await config("sesame-2"));
      logIn("sesame-2");
    });
    await restart(() => Deno.writeTextFileSync(path, "{ half"));
    assert.match(network.lines.join("\n"), /keeps the credentials that it read last/);
    assert.doesNotMatch(network.lines.join("\n"), /sesame/);
  });
});

Deno.test("an account's own max_payload is found at every dial", async () => {
  using dir = tempDir();
  const config = (max_payload) => ({
    accounts: {
      A: { jetstream: "enabled", limits: { max_payload }, users: [{ user: "v", password: "v" }] },
    },
    no_auth_user: "v",
  });
  await using server = await natsServer(dir.path, config(65536));
  const ending = new AbortController();
  using _end = { [Symbol.dispose]: () => ending.abort() };
  // As a network may, it parts the second greeting from the PONG before it.
  await using front = await frontOf(server, createServer, async function* (chunks) {
    for await (const chunk of chunks) {
      const at = Math.max(0, chunk.indexOf("INFO {"));
      yield chunk.subarray(0, at);
      if (chunk.includes("INFO {")) await pause(200, ending.signal);
      yield chunk.subarray(at);
    }
  });
  await withNetwork({ validators: 1, servers: [front.url], start: false }, async (network) => {
    await network.open();
    await network.until("blames it", ({ reason }) => /max_payload is 65536/.test(reason));
  });
});

Deno.test("a server that wants TLS before it greets gets it", async () => {
  using dir = tempDir();
  const tls = await certificate(dir.path, "server");
  await using server = await natsServer(dir.path);
  const [cert, key] = [tls.cert_file, tls.key_file].map((it) => Deno.readTextFileSync(it));
  // 2.9 has no handshake_first. A proxy that ends TLS looks the same.
  await using real = server.child.lines.some((line) => /Version: +2\.9\./.test(line))
    ? undefined
    : await natsServer(dir.path, { tls: { ...tls, handshake_first: true } });
  await using front = await frontOf(server, (join) => createTlsServer({ cert, key }, join));
  for (const url of [front.url, ...real ? [real.url] : []]) {
    await using connection = await dial(url, { tls: { ca: cert } });
    await connection.flush();
    await assert.rejects(dial(url.replace("nats:", "tls:"), {}), /certificate|UnknownIssuer/i);
  }
  await assert.rejects(dial(front.url, {}), /no greeting.*handshake_first.*tls:\/\//);
});

/** A proxy before a server. `change` sees all that the server says. */
async function frontOf({ options }, create, change = (chunks) => chunks) {
  const sockets = new Set();
  const server = create((near) => {
    const far = createConnection(options.port, "127.0.0.1").on("error", () => {});
    sockets.add(far).add(near);
    near.on("error", () => {}).setNoDelay(true).pipe(far);
    pipeline(far, change, near, () => {});
  }).on("connection", (socket) => sockets.add(socket));
  const port = freePorts();
  await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
  return {
    url: `nats://127.0.0.1:${port}`,
    [Symbol.asyncDispose]: () =>
      new Promise((resolve) => (server.close(resolve), sockets.forEach((it) => it.destroy()))),
  };
}

Deno.test("clients over TCP and WebSockets start together, and a runtime without them says so", async () => {
  using dir = tempDir();
  const port = freePorts();
  await using server = await natsServer(dir.path, {
    websocket: { host: "127.0.0.1", port, no_tls: true },
  });
  await withNetwork({ validators: 1, servers: [server.url] }, async (network) => {
    const committee = Deno.readFileSync(`${network.options.dir}/committee.json`);
    const ws = `ws://127.0.0.1:${port}`;
    const positions = await Promise.all(
      [server.url, ws, `${ws},${server.url}`].map(async (servers) => {
        const client = await connect({ committee, servers });
        return await client.submit("m").finally(() => client.close());
      }),
    );
    assert.deepEqual(positions.sort(), [0, 1, 2]);
    const closed = `ws://127.0.0.1:${freePorts()}`;
    await assert.rejects(connect({ committee, servers: closed }), { code: "unavailable" });
    const { WebSocket } = globalThis;
    globalThis.WebSocket = undefined;
    await assert.rejects(connect({ committee, servers: ws }), {
      code: "invalid",
      message: /no WebSocket/,
    })
      .finally(() => globalThis.WebSocket = WebSocket);
  });
});
