import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { serveRoutes } from "../../host/http/server.ts";
import { MiB, utf8 } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { waitFor } from "../support/network.ts";

Deno.test("answers that nobody reads hold 256 MiB at most, until their clients go", async () => {
  const large = new Uint8Array(60 * MiB);
  const routes = [{ method: "GET", path: "/", handle: () => new Response(large) }];
  const [hostname, port] = ["127.0.0.1", freePorts()];
  const options = { httpHost: hostname, httpPort: port, httpNames: [] };
  await using open = new AsyncDisposableStack();
  open.adopt(await serveRoutes(routes, options, assert.fail), (it) => it.close());
  const clients = [];
  const ask = async () => {
    const client = open.use(await Deno.connect({ hostname, port }));
    clients.push(client);
    await client.write(utf8("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"));
    const head = new Uint8Array("HTTP/1.1 200".length);
    await client.read(head);
    return Number(new TextDecoder().decode(head).slice(-3));
  };
  for (const status of [200, 200, 200, 200, 503]) assert.equal(await ask(), status);
  clients[0].close();
  await waitFor("there is room again", async () => await ask() === 200);
});

Deno.test("a client that opens with HTTP/2 is served", async () => {
  const handle = async ({ body }) => new Response(`${(await body(MiB)).length} bytes`);
  const port = freePorts();
  const options = { httpHost: "127.0.0.1", httpPort: port, httpNames: [] };
  await using open = new AsyncDisposableStack();
  const routes = [{ method: "POST", path: "/", handle }];
  open.adopt(await serveRoutes(routes, options, assert.fail), (it) => it.close());
  const flags = ["-sS", "--noproxy", "*", "--http2-prior-knowledge", "-w", ", %{http_version}"];
  const args = [...flags, "-d", "x".repeat(100_000), `http://127.0.0.1:${port}/`];
  assert.equal((await promisify(execFile)("curl", args)).stdout, "100000 bytes, 2");
});
