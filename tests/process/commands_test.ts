import assert from "node:assert/strict";
import { copyFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { isPortFree } from "../../host/processes/free_ports.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { range } from "../../protocol/bytes.ts";
import { freePorts } from "../../scripts/trials/ports.ts";
import { aleph, Cli, fails, tempDir } from "../support/cli.ts";
import { waitFor, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

async function post(url, body, headers = {}) {
  const response = await fetch(`${url}/tx`, { method: "POST", body, headers });
  return { status: response.status, ...await response.json() };
}

Deno.test("node runs a local network, resumes it, and takes its children with it", async () => {
  using dir = tempDir();
  const [port, options] = [freePorts(5), { cwd: dir.path }];
  const allFree = () => range(5).every((i) => isPortFree(port + i));
  const lengths = async () => {
    const { stdout } = await aleph(["status", "--json"], options);
    return stdout.trim().split("\n").map((line) => JSON.parse(line).length);
  };
  {
    await using node = new Cli(["node", "--nats-port", port + 4, "--http-port", port], options);
    await node.prints(/setup: [^]*is ordering[^]*aleph\.dev\.tx/);
    await waitFor(
      "it runs protocol 2 before its first entry",
      async () => /^protocol 2$/m.test((await aleph(["status"], options)).stdout),
    );
    assert.equal((await post(`http://127.0.0.1:${port + 3}`, "hello")).position, 0);
    await waitFor("each has the entry", async () => (await lengths()).every((it) => it === 1));
    await fails(["node"], /in use by another process/, options);
    assert.equal(await node.stop("SIGINT"), 0);
    assert.ok(allFree());
  }
  await fails(["node", "--validators", 5], /holds a network of 4 validators/, options);
  {
    using _taken = Deno.listen({ hostname: "127.0.0.1", port: port + 4 });
    await fails(["node"], RegExp(`port ${port + 4} for NATS is in use`), options);
  }
  await using node = new Cli(["node"], options);
  await node.prints(/Resuming[^]*is ordering/);
  assert.deepEqual(await lengths(), [1, 1, 1, 1]);
  await node.stop("SIGKILL");
  await waitFor("its children are gone", allFree);
});

Deno.test("without a nats-server, node says how to get one and runs in memory", async () => {
  using dir = tempDir();
  const port = freePorts(4);
  // Deno's own cache is under XDG_CACHE_HOME too, unless DENO_DIR says otherwise.
  const info = await new Deno.Command(Deno.execPath(), { args: ["info", "--json"] }).output();
  const { denoDir } = JSON.parse(new TextDecoder().decode(info.stdout));
  const env = { PATH: dir.path, XDG_CACHE_HOME: dir.path, DENO_DIR: denoDir };
  await using node = new Cli(["node", "--dir", join(dir.path, "net"), "--http-port", port], {
    env,
  });
  await node.prints(/in-memory bus.*install[^]*is ordering/);
  assert.equal((await post(`http://127.0.0.1:${port + 1}`, "hello")).position, 0);
  assert.equal(await node.stop("SIGTERM"), 0);
});

Deno.test("the ceremony gives a validator that serves HTTP with care", (t) =>
  withNetwork({ validators: 1, start: false }, async ({ servers: [server], options: { dir } }) => {
    const [port, options] = [freePorts(), { cwd: dir }];
    const url = `http://127.0.0.1:${port}`;
    const keygen = ["keygen", "--home", "own", "--nats", server.url, "--http-port", port];
    assert.equal((await aleph(keygen, options)).code, 0);
    await fails(keygen, /keys.json exists already/, options);
    await fails(
      ["committee", "own", "own/public.json"],
      /validator 1 repeats validator 0/,
      options,
    );
    const made = await aleph(
      ["committee", "own", "--out", "joined.json", "--network", "own"],
      options,
    );
    copyFileSync(join(dir, "joined.json"), join(dir, "own/committee.json"));
    {
      using _taken = Deno.listen({ hostname: "127.0.0.1", port });
      await fails(["node", "--home", "own"], /port is in use.*--http-port/, options);
    }
    await server.start();
    await using node = new Cli(["node", "--home", "own", "--log-format", "json"], options);
    const get = async (path) => {
      const response = await fetch(url + path);
      return { status: response.status, text: await response.text() };
    };
    await waitFor("it is healthy", async () => (await get("/healthz")).status === 200);
    assert.ok(
      made.stdout.includes(`fingerprint ${JSON.parse((await get("/status")).text).committee}`),
    );

    await step(t, "a key makes a retry safe", async () => {
      const keyed = () => post(url, "once", { "idempotency-key": "k" });
      assert.deepEqual(await keyed(), await keyed());
      assert.deepEqual([(await post(url, "twice")).position, (await post(url, "twice")).position], [
        1,
        2,
      ]);
    });

    await step(t, "a bad request gets its cause", async () => {
      const large = await post(url, new Uint8Array(256 * 1024 + 1));
      assert.deepEqual([large.status, large.code], [413, "too-large"]);
      const statuses = {
        "/log?from=-1": 400,
        "/proof/x": 400,
        "/proof/3": 404,
        "/toss/3": 404,
        "/tx": 405,
        "/no": 404,
      };
      for (const [path, status] of Object.entries(statuses)) {
        assert.equal((await get(path)).status, status, path);
      }
      assert.deepEqual(await get("/log?from=3"), { status: 200, text: "" });
    });

    await step(t, "another site's page cannot submit", async () => {
      for (const origin of ["http://other.example", "null"]) {
        assert.equal((await post(url, "x", { origin })).status, 403);
      }
      const rebound = await new Promise((resolve) => {
        const headers = { host: "other.example", origin: "http://other.example" };
        request(`${url}/tx`, { method: "POST", headers, agent: false }, (answer) => {
          answer.resume().on("close", () => resolve(answer.statusCode));
        }).end("x");
      });
      assert.equal(rebound, 403);
      assert.equal((await post(url, "x", { origin: url })).position, 3);
    });

    await step(t, "verify takes a proof, with the right committee alone", async () => {
      const input = (await get("/proof/3")).text;
      const verified = await aleph(["verify", "--committee", "joined.json"], { ...options, input });
      assert.match(verified.stdout, /^valid: .* final at position 3/);
      await fails(["verify", "--dir", "."], /proves nothing: it is from committee/, {
        ...options,
        input,
      });
    });

    assert.equal(await node.stop("SIGTERM"), 0);
    for (const line of node.stderr.trim().split("\n")) assert.ok(JSON.parse(line).level, line);
  }));

Deno.test("replay prints a vector's batches, and mistakes are named", async () => {
  using dir = tempDir();
  const vector = sourcePath("tests/vectors/ordering/quick-coin-round");
  const parse = (text) => text.trim().split("\n").map((line) => JSON.parse(line));
  const expected = parse(Deno.readTextFileSync(`${vector}.expected`));
  const { stdout } = await aleph(["replay", `${vector}.ndjson`]);
  assert.deepEqual(parse(stdout).slice(0, expected.length), expected);
  const options = { cwd: dir.path };
  await fails(["replay", "-"], /standard input, line 1/, { input: "{}" });
  await fails(["init", "--nats", "a,b"], /lists 2 URLs/, options);
  await fails(["node", "--home", "."], /not a validator's home/, options);
  await fails(["status"], /start a network/, options);
  assert.deepEqual([...Deno.readDirSync(dir.path)], []);
});
