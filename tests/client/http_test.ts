import assert from "node:assert/strict";
import { request } from "node:http";
import { gzipSync } from "node:zlib";
import { nkeys } from "@nats-io/nats-core";
import { LOCAL_ORIGINS, originsSchema } from "../../host/http/origins.ts";
import { sourcePath } from "../../host/processes/validator_process.ts";
import { connect, verify } from "../../http.ts";
import { KiB, range } from "../../protocol/bytes.ts";
import { SharedRequests } from "../../transport/client/shared_requests.ts";
import { committeeText } from "../../transport/documents/committee_format.ts";
import { publicNkeySchema, seedSchema } from "../../transport/documents/nkey_schemas.ts";
import { tempDir } from "../support/cli.ts";
import { run } from "../support/docs.ts";
import { frontOf } from "../support/proxy.ts";
import { ALL } from "./changing.ts";
import { take } from "./liars.ts";
import { Served } from "./served.ts";

Deno.test("over HTTP it uses validators, a follower and a proxy, across a change", async () => {
  await using stage = new Served();
  const committee = stage.file;
  const urls = await Promise.all(range(6).map((number) => stage.urlOf(number)));
  const follower = await stage.followerUrl();
  await using proxy = frontOf(follower, "me:p/w");
  const proxied = (login) => `http://${login}@127.0.0.1:${proxy.addr.port}/aleph/`;
  await using stack = new AsyncDisposableStack();
  const clients = await Promise.all(
    // The second has the addresses of two newcomers, and none at its member's place.
    [urls, urls.toReversed(), follower, [proxied("me:p%2Fw")]]
      .map(async (servers) => stack.use(await connect({ committee, servers }))),
  );
  const sent = range(2 * clients.length).map((i) => `${i}`);
  const tails = clients.map((client) => take(client.tail(), sent.length));
  const useAll = async (from: number) => {
    for (const [i, client] of clients.entries()) {
      assert.equal(await client.submit(sent[from + i]), from + i);
    }
    for (const client of clients) assert.equal(await client.length(), from + clients.length);
  };
  await useAll(0);
  await stage.changeFully({ add: 2, removed: [0, 2] });
  for (const number of [0, 2]) await stage.stop(number);
  await useAll(clients.length);
  for (const tail of tails) assert.deepEqual(await tail, sent);

  const newest = await (await fetch(`${follower}/committee`)).text();
  assert.equal(clients[3].committee, newest);
  const served = await (await fetch(`${urls[1]}/proof/0`)).text();
  for (const document of [served, await clients[3].proof(0), await clients[3].toss(0)]) {
    for (const file of [committee, newest]) assert.equal(verify(file, document).position, 0);
  }

  await assert.rejects(
    connect({ committee, servers: proxied("me:secret") }),
    (error) => /status 401/.test(error.message) && !error.message.includes("secret"),
  );
  for (
    const options of [
      {},
      { servers: [] },
      { servers: "nats://127.0.0.1:1" },
      { servers: [follower, "nats://127.0.0.1:1"] },
      { servers: "http://me:se/cret@127.0.0.1:1" },
      { servers: follower, access: { user: "me" } },
    ]
  ) {
    await assert.rejects(
      connect({ committee, ...options }),
      ({ code, message }) => code === "invalid" && !message.includes("cret"),
    );
  }
});

Deno.test("a list of addresses outlasts the file that it was made for", async () => {
  await using stage = new Served();
  const urls = await Promise.all(range(8).map((number) => stage.urlOf(number)));
  const follower = await stage.followerUrl();
  const committee = committeeText(await stage.changeFully(ALL));
  await using reader = await connect({ committee, servers: follower });
  await reader.length();
  for (const number of ALL.removed) await stage.stop(number);
  const old = urls.slice(0, 4);
  for (const [i, servers] of [urls, [...old, follower], [...old, ...urls]].entries()) {
    await using client = await connect({ committee, servers, timeoutMs: 20_000 });
    assert.equal(await client.submit(`${i}`), i);
    assert.equal(await client.length(), i + 1);
    assert.deepEqual(await take(client.tail({ from: i }), 1), [`${i}`]);
  }
  await assert.rejects(connect({ committee, servers: [...old, ...old] }), /no validator answers/);
});

Deno.test("listed origins may use the log's routes, and the Host is still checked", async () => {
  await using stage = new Served();
  const listed = "https://app.example";
  const [none, some, all] = await Promise.all(
    [[], [listed, ...LOCAL_ORIGINS], ["*"]].map((origins) => stage.urlOf(0, origins)),
  );
  const ask = (url: string, method: string, headers: object) =>
    new Promise((resolve, reject) =>
      request(url, { method, headers, agent: false }, (answer) =>
        answer.resume().on(
          "end",
          () => resolve([answer.statusCode, answer.headers["access-control-allow-origin"]]),
        )).on("error", reject).end(method === "POST" ? "x" : undefined)
    );
  const ways = [["POST", "/client", 200], ["POST", "/tx", 200], ["OPTIONS", "/client", 204]];
  for (const [method, path, status] of ways) {
    for (const origin of [listed, "http://localhost:5173", "http://localhost", "http://[::1]:1"]) {
      assert.deepEqual(await ask(some + path, method, { origin }), [status, origin]);
      assert.deepEqual(await ask(none + path, method, { origin }), [403, undefined]);
    }
    const strangers = ["null", `${listed}:8443`, `${listed}.test`, "http://app.example"];
    for (const origin of [...strangers, "http://localhost.test:1", "http://localhost:1@x.test"]) {
      assert.deepEqual(await ask(some + path, method, { origin }), [403, undefined], origin);
    }
    for (const url of [some, all]) {
      assert.equal(
        (await ask(url + path, method, { origin: listed, host: "app.example" }))[0],
        403,
      );
    }
  }
  assert.deepEqual(await ask(`${some}/committee`, "GET", { origin: listed }), [200, listed]);
  assert.deepEqual(await ask(`${some}/proof/99`, "GET", { origin: listed }), [404, listed]);
  assert.deepEqual(await ask(`${none}/committee`, "GET", { origin: listed }), [200, undefined]);
  assert.deepEqual(await ask(`${all}/other`, "POST", { origin: listed }), [403, undefined]);
  assert.deepEqual(await ask(`${all}/other`, "OPTIONS", { origin: listed }), [405, undefined]);
  for (const wrong of [`${listed}/`, "app.example", "https://*.example", "https://App.example"]) {
    assert.equal(originsSchema.safeParse([wrong]).success, false, wrong);
  }
});

Deno.test("a shared request is sent once, and dropped with its last waiter", async () => {
  const [requests, signals] = [new SharedRequests(), []];
  const { promise, resolve } = Promise.withResolvers();
  const ask = (key: string, { signal }) =>
    requests.run(key, signal, (it) => (signals.push(it), promise));
  const waiters = range(3).map(() => new AbortController());
  const answers = ["a", "a", "b"].map((key, i) => ask(key, waiters[i]).catch((reason) => reason));
  for (const i of [0, 2]) waiters[i].abort("gone");
  assert.deepEqual(signals.map((it) => it.aborted), [false, true]);
  resolve("news");
  assert.deepEqual(await Promise.all(answers), ["gone", "news", "gone"]);
});

Deno.test("nkeys are judged as the NATS package judges them", () => {
  const user = nkeys.createUser();
  const keys = [[publicNkeySchema, user.getPublicKey()], [
    seedSchema,
    new TextDecoder().decode(user.getSeed()),
  ]];
  for (const [schema, key] of keys) {
    assert(schema.safeParse(key).success);
    for (const i of range(key.length)) {
      const other = key.slice(0, i) + (key[i] === "A" ? "B" : "A") + key.slice(i + 1);
      assert(!schema.safeParse(other).success, `character ${i}`);
    }
  }
});

Deno.test("the import for HTTP alone is under 100 KiB gzipped", async () => {
  using dir = tempDir();
  const output = `${dir.path}/http.js`;
  const flags = ["--minify", "--platform=browser", `--output=${output}`];
  await run([Deno.execPath(), "bundle", ...flags, "http.ts"], { cwd: sourcePath("") });
  const { length } = gzipSync(Deno.readFileSync(output));
  assert(length < 100 * KiB, `it takes ${length} bytes`);
});
