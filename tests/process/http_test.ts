// A validator's HTTP port under careless clients. It has few descriptors, so limits are soon met.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { range } from "../../protocol/bytes.ts";
import { aleph, Cli } from "../support/cli.ts";
import { waitFor, withNetwork } from "../support/network.ts";
import { step } from "../support/step.ts";

const DESCRIPTORS = 300;
/** Four in five of the descriptors that are not reserved. */
const MAX_REQUESTS = 48;

/** A connection that sends these bytes, and gathers what comes back. */
async function raw(url, text) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  const client = { socket, answer: "", closed: new Promise((it) => socket.on("close", it)) };
  socket.on("error", () => {}).on("data", (bytes) => client.answer += bytes);
  await once(socket, "connect");
  socket.write(text);
  return client;
}

async function hangUp(clients) {
  await Promise.all(clients.map(({ socket, closed }) => (socket.destroy(), closed)));
}

const postText = (body, headers = "") =>
  `POST /tx HTTP/1.1\r\nHost: localhost\r\n${headers}Content-Length: ${body.length}\r\n\r\n${body}`;

Deno.test("HTTP", (t) =>
  withNetwork({ epochRounds: 3, beaconPeriodSeconds: 2, start: false }, async (network) => {
    const [url] = network.urls;
    await network.open([1, 2]);
    await using node = new Cli(["node", "--home", network.homeOf(0)], {
      shell: `ulimit -n ${DESCRIPTORS}; exec "$@"`,
    });
    await network.ordering([0, 1, 2]);
    const ask = async (path, init = {}) => {
      // On a connection of its own, as a monitor's is.
      using client = Deno.createHttpClient({});
      const response = await fetch(url + path, { ...init, client });
      const [text, { status, headers }] = [await response.text(), response];
      return { status, headers, text, json: () => JSON.parse(text) };
    };
    const post = (body, headers = {}) => ask("/tx", { method: "POST", body, headers });

    await step(t, "a POST that offers an upgrade to HTTP/2 keeps its body", async () => {
      const offer = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\n";
      const bodies = ["small", "large".repeat(40_000)];
      for (const [position, body] of bodies.entries()) {
        const client = await raw(url, postText(body, offer));
        await waitFor("it answers", () => client.answer.endsWith("}\n"));
        await hangUp([client]);
        assert.match(client.answer, RegExp(`^HTTP/1.1 200[^]*"position":${position}`));
      }
      assert.deepEqual((await network.log(0)).map(({ data }) => atob(data)), bodies);
    });

    await step(t, "a key is its header's bytes", async () => {
      const { position } = (await post("keyed", { "idempotency-key": "\xc3\xa9" })).json();
      const client = await raw(url, postText("keyed", "Idempotency-Key: é\r\n"));
      await waitFor("it answers", () => client.answer.endsWith("}\n"));
      await hangUp([client]);
      assert.match(client.answer, RegExp(`"position":${position},`));
      assert.equal(atob((await ask(`/log?from=${position}`)).json().key), "\xc3\xa9");
    });

    await step(t, "/log, /proof, tail and verify show one time", async () => {
      const row = (await ask("/log?limit=1")).json();
      const when = new Date(row.time).toISOString();
      assert.ok(Math.abs(row.time - Date.now()) < 60_000);
      const home = ["--home", network.homeOf(0)];
      const verified = await aleph(["verify", ...home], { input: (await ask("/proof/0")).text });
      assert.ok(verified.stdout.endsWith(`position 0\ntime: ${when}\n`));
      const lines = { "--json": JSON.stringify(row), "--time": `0\t${when}\tsmall` };
      for (const [flag, line] of Object.entries(lines)) {
        await using tail = new Cli(["tail", ...home, flag]);
        await tail.prints(/\n/);
        assert.equal(tail.stdout.split("\n")[0], line);
      }
      assert.match((await ask("/metrics")).text, /^aleph_protocol 2$/m);
    });

    await step(t, "a wrong method is told the right ones, and HTTP/1.0 needs no Host", async () => {
      for (const [method, path, allow] of [["GET", "/tx", "POST"], ["PUT", "/log", "GET, HEAD"]]) {
        const { status, headers } = await ask(path, { method });
        assert.deepEqual([status, headers.get("allow")], [405, allow]);
      }
      const client = await raw(url, "GET /healthz HTTP/1.0\r\n\r\n");
      await client.closed;
      assert.match(client.answer, /^HTTP\/1.1 200/);
    });

    await step(t, "the beacon has drand's second API, health and cache rules", async () => {
      const old = (await ask("/beacon/info")).json();
      const rule = ({ headers }) => headers.get("cache-control");
      assert.deepEqual((await ask("/beacon/v2/chains")).json(), [old.hash]);
      assert.deepEqual((await ask("/beacon/v2/beacons")).json(), ["dev"]);
      const first = await ask("/beacon/public/1");
      assert.match(rule(first), /immutable/);
      for (const base of ["/beacon/v2/beacons/dev", `/beacon/v2/chains/${old.hash}`]) {
        assert.deepEqual((await ask(`${base}/info`)).json(), {
          public_key: old.public_key,
          period: 2,
          genesis_time: old.genesis_time,
          genesis_seed: old.groupHash,
          chain_hash: old.hash,
          scheme: old.schemeID,
          beacon_id: "dev",
        });
        const { signature } = first.json();
        assert.deepEqual((await ask(`${base}/rounds/1`)).json(), { round: 1, signature });
      }
      const latest = await ask("/beacon/v2/beacons/dev/rounds/latest");
      assert.match(rule(latest), /must-revalidate, max-age=[01]$/);
      const next = (await ask("/beacon/v2/beacons/dev/rounds/next")).json();
      assert.ok(next.round > latest.json().round);
      assert.ok(Date.now() >= 1000 * (old.genesis_time + 2 * (next.round - 1)));
      for (const base of ["/beacon", `/beacon/${old.hash}`, "/beacon/v2/beacons/dev"]) {
        await waitFor("it is healthy", async () => (await ask(`${base}/health`)).status === 200);
      }
      for (const path of ["/beacon/public/99999999", "/beacon/v2/beacons/other/info"]) {
        const missing = await ask(path);
        assert.deepEqual([missing.status, rule(missing)], [404, "no-store"]);
      }
    });

    await step(t, "idle connections leave it the descriptors for new epochs", async () => {
      const idle = [];
      for (const i of range(DESCRIPTORS + 50)) {
        idle.push(await raw(url, i % 2 ? "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" : ""));
      }
      if (Deno.build.os === "linux") {
        // These find it busy, and are accepted many at a time.
        const { pid } = node.process;
        const child = Number(Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`));
        assert.ok(child > 0);
        Deno.kill(child, "SIGSTOP");
        try {
          for (const _ of range(DESCRIPTORS)) idle.push(await raw(url, ""));
        } finally {
          Deno.kill(child, "SIGCONT");
        }
      }
      const { epoch } = (await ask("/status", { signal: AbortSignal.timeout(30_000) })).json();
      while ((await ask("/status")).json().epoch < epoch + 2) {
        assert.equal((await post("more")).status, 200);
      }
      await hangUp(idle);
    });

    await Promise.all([network.stop(1, "SIGKILL"), network.stop(2, "SIGKILL")]);
    const { queue: { transactions: queued } } = (await ask("/status")).json();
    const patient = post("patient");
    await waitFor(
      "it is queued",
      async () => (await ask("/status")).json().queue.transactions > queued,
    );

    await step(t, "monitoring answers while every place for a request is taken", async () => {
      const held = await Promise.all(range(MAX_REQUESTS + 10).map(() => raw(url, postText("x"))));
      await waitFor("it is full", async () => (await ask("/log?limit=1")).status === 503);
      assert.equal((await ask("/status")).status, 200);
      assert.equal((await ask("/metrics")).status, 200);
      assert.ok((await ask("/healthz")).json().state);
      await hangUp(held);
    });

    await step(t, "requests that their clients gave up are freed", async () => {
      await waitFor(
        "there is room",
        async () => (await ask("/log?limit=1")).status === 200,
        10_000,
      );
      // Requests behind another on one connection have no answer under way that could fail.
      const held = await Promise.all(range(5).map(() => raw(url, postText("y").repeat(30))));
      await waitFor("it is full", async () => (await ask("/log?limit=1")).status === 503);
      await hangUp(held);
      await waitFor(
        "there is room",
        async () => (await ask("/log?limit=1")).status === 200,
        10_000,
      );
    });

    await step(t, "a connection with too many unanswered requests is closed", async () => {
      const client = await raw(url, postText("z").repeat(40));
      await client.closed;
      assert.equal(client.answer, "");
    });

    await step(t, "/tx ends with the cause, and with a key that makes a retry safe", async () => {
      const { status, json } = await patient;
      assert.deepEqual([status, json().code], [503, "unavailable"]);
      const [, key] = /no quorum.*Idempotency-Key: (\S+)$/.exec(json().error);
      const health = await ask("/beacon/health");
      assert.equal(health.status, 503);
      assert.ok(health.json().expected - health.json().current > 1);
      await Promise.all([network.start(1), network.start(2)]);
      await network.post(0, "patient", key);
      const log = await network.log(0);
      assert.equal(log.filter(({ data }) => atob(data) === "patient").length, 1);
    });

    assert.equal(await node.stop("SIGTERM"), 0);
    assert.doesNotMatch(node.stderr, /ERROR/);
  }));
