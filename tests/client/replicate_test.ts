import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, statSync } from "node:fs";
import fc from "fast-check";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { authorOf, fileStore, replicate, startMemoryNetwork } from "../../mod.ts";
import { concat, fromHex, range, utf8, ZERO_HASH } from "../../protocol/bytes.ts";
import { portableCrypto } from "../../protocol/crypto.ts";
import { Machine } from "../../transport/replica/machine.ts";
import { OperationFormat } from "../../transport/replica/operation.ts";
import { LIFETIME } from "../../transport/replica/replay_guard.ts";
import { readSnapshot, writeSnapshot } from "../../transport/replica/snapshot.ts";
import { tempDir } from "../support/cli.ts";
import { waitFor } from "../support/network.ts";
import { Rig } from "./rig.ts";

const [ALICE, BOB] = ["11".repeat(32), "22".repeat(32)];

/** It keeps every operation, so one that is applied twice or not at all shows. */
const LIST = {
  name: "list",
  initial: [],
  apply(state, operation, { author }) {
    state.push(author ? [operation, author] : operation);
    if (operation === "throw") throw new RangeError("after a change");
    return state;
  },
};
const all = (replica) => replica.read((state) => state);

function memoryStore() {
  return {
    text: undefined,
    load() {
      return this.text;
    },
    save(text) {
      this.text = text;
    },
  };
}

/** The client, with some of its calls replaced. */
function altered(client, changes) {
  const calls = ["submit", "tail", "length", "get"].map((it) => [it, client[it].bind(client)]);
  return { committee: client.committee, ...Object.fromEntries(calls), ...changes };
}

Deno.test("execute gives each call its result, and a read sees another replica's write", async () => {
  await using network = startMemoryNetwork();
  const options = {
    name: "counter",
    initial: { count: 0 },
    apply: (state, _, context) => ({ count: ++state.count, ...context }),
  };
  await using one = await replicate(network.client(), options);
  // This one gets each entry late.
  const client = network.client();
  await using other = await replicate(
    altered(client, {
      async *tail(options) {
        for await (const entry of client.tail(options)) {
          await new Promise((resolve) => setTimeout(resolve, 2));
          yield entry;
        }
      },
    }),
    options,
  );
  const results = await Promise.all(range(50).map(() => one.execute(null)));
  assert(await other.read(({ count }) => count, { stale: true }) < 50);
  assert.equal(await other.read(({ count }) => count), 50);
  assert.equal(new Set(results.map(({ count }) => count)).size, 50);
  const { position, time, author, count } = results[7];
  assert.deepEqual([count, time, author], [
    position + 1,
    (await client.get(position)).time,
    undefined,
  ]);
  assert.deepEqual([options.initial, await client.length()], [{ count: 0 }, 50]);
});

Deno.test("junk, another application and a throw have one outcome on every replica", async () => {
  await using network = startMemoryNetwork();
  const client = network.client({ ordered: true });
  await using early = await replicate(client, LIST);
  await using neighbour = await replicate(client, { ...LIST, name: "list2" });
  const head = "aleph-operation/1 list n - ";
  const junk = [
    "",
    head,
    `${head}{`,
    `${head}1e999`,
    `${head}{"a":{"__proto__":1}}`,
    `${head}${"[".repeat(65)}${"]".repeat(65)}`,
    `${head}${"[".repeat(100_000)}${"]".repeat(100_000)}`,
    `\uFEFF${head}1`,
    `${head.replace("/1", "/2")}1`,
    `${head.replace(" - ", ` ${authorOf(ALICE)}.0.${"0".repeat(128)} `)}1`,
    concat([utf8(`${head}"`), Uint8Array.of(255), utf8('"')]),
  ];
  await Promise.all([...junk, `${head}"by hand"`].map((data) => client.submit(data)));
  (await early.execute("first")).push("a caller's change");
  await neighbour.execute("elsewhere");
  await assert.rejects(early.execute("throw"), new RangeError("after a change"));
  const snapshot = early.snapshot();
  await early.execute("last");
  await using late = await replicate(network.client(), LIST);
  await using resumed = await replicate(network.client(), { ...LIST, snapshot });
  for (const replica of [early, late, resumed]) {
    assert.deepEqual(await all(replica), ["by hand", "first", "throw", "last"]);
    assert.equal(replica.snapshot(), early.snapshot());
  }
  assert.deepEqual(await all(neighbour), ["elsewhere"]);
});

Deno.test("a replica resumes exactly once from its file, whenever it had last saved", async () => {
  await using network = startMemoryNetwork();
  using dir = tempDir();
  const [client, path] = [network.client(), `${dir.path}/new/list`];
  const applied = [];
  const apply = (...args) => (applied.push(args[1]), LIST.apply(...args));
  const options = { ...LIST, apply, store: fileStore(path) };
  const first = await replicate(client, { ...options, saveEveryMs: 0 });
  await first.execute("a");
  const early = await waitFor("it has saved", () => Deno.readTextFileSync(path));
  await first.execute("b");
  await first.close();
  await assert.rejects(first.execute("c"), { code: "closed" });
  assert.equal(statSync(path).mode & 0o777, 0o600);
  for (
    const [text, again] of [[undefined, []], [`\uFEFF${early.replaceAll("\n", "\r\n")}`, ["b"]]]
  ) {
    if (text) Deno.writeTextFileSync(path, text);
    Deno.writeTextFileSync(`${path}.${crypto.randomUUID()}.draft`, "half");
    applied.length = 0;
    await using replica = await replicate(client, options);
    assert.deepEqual([applied, await all(replica)], [again, ["a", "b"]]);
    assert.deepEqual(readdirSync(`${dir.path}/new`), ["list"]);
  }
  for (
    const [text, cause] of [
      ["", /not a snapshot/],
      [early.slice(0, -4), /damaged/],
      [early.replace('"a"', '"x"'), /damaged/],
      [early.replace("/1", "/2"), /upgrade aleph-actors/],
    ]
  ) {
    Deno.writeTextFileSync(path, text);
    await assert.rejects(replicate(client, options), cause);
    assert.equal(Deno.readTextFileSync(path), text);
  }
  await using stranger = startMemoryNetwork();
  const forged = (changes) =>
    writeSnapshot(nativeCrypto, { ...readSnapshot(nativeCrypto, "", early), ...changes });
  for (
    const [to, changes] of [
      [stranger.client(), {}],
      [client, { name: "other" }],
      [client, { from: 1 }],
      [client, { snapshot: forged({ position: 3 }) }],
      [client, { snapshot: forged({ lastId: ZERO_HASH }) }],
    ]
  ) {
    await assert.rejects(replicate(to, { ...LIST, snapshot: early, ...changes }), {
      code: "mismatch",
    });
  }
});

Deno.test("a replica whose position is pruned is told to start from another's snapshot", async () => {
  await using rig = new Rig();
  await using running = await replicate(rig.client(), LIST);
  for (const text of ["a", "b"]) await running.execute(text);
  const snapshot = running.snapshot();
  await running.execute("c");
  rig.firsts.fill(2);
  const store = memoryStore();
  const error = await replicate(rig.client(), { ...LIST, store }).catch((it) => it);
  assert.deepEqual([error.code, error.first], ["pruned", 2]);
  assert.match(error.message, /needs position 0.*snapshot\(\).*option `snapshot`/);
  for (const given of [snapshot, undefined]) {
    await using replica = await replicate(rig.client(), { ...LIST, store, snapshot: given });
    assert.deepEqual(await all(replica), ["a", "b", "c"]);
  }
  await using fresh = await replicate(rig.client(), { ...LIST, name: "new", from: 3 });
  assert.deepEqual(await fresh.execute("d"), ["d"]);
});

Deno.test("a signed operation is applied once, and only as its author wrote it", async () => {
  await using network = startMemoryNetwork();
  const client = network.client();
  let sent;
  // A copy under another key gets ahead of each operation.
  const submit = async (text) => (await client.submit(sent = text), await client.submit(text));
  await using replica = await replicate(altered(client, { submit }), LIST);
  await using neighbour = await replicate(client, { ...LIST, name: "other" });
  const once = [[7, authorOf(ALICE)]];
  assert.deepEqual(await replica.execute(7, { secretKey: ALICE }), once);
  await using resumed = await replicate(client, { ...LIST, snapshot: replica.snapshot() });
  await using stranger = startMemoryNetwork();
  await stranger.client().submit(sent);
  await Promise.all([
    sent,
    sent.replace(/7$/, "8"),
    sent.replace(/7$/, " 7"),
    sent.replace(".0.", ".1."),
    sent.replace(".0.", ".00."),
    sent.replace(" list ", " list x"),
    sent.replace(" list ", " other "),
    sent.replace(authorOf(ALICE), authorOf(BOB)),
  ].map((text) => client.submit(text)));
  await using abroad = await replicate(stranger.client(), LIST);
  assert.deepEqual(await Promise.all([replica, resumed, neighbour, abroad].map(all)), [
    once,
    once,
    [],
    [],
  ]);
  await assert.rejects(
    replicate(client, { ...LIST, name: "refusing", apply: () => assert.fail("no") })
      .then((it) => it.execute(1, { secretKey: BOB }).finally(() => it.close())),
    /no/,
  );
});

Deno.test("no copy of a signed operation holds at any later position, in bounded memory", () => {
  const scope = { committee: ZERO_HASH, name: "list" };
  const format = new OperationFormat(portableCrypto, scope);
  const signed = (json, since) =>
    utf8(format.write(json, { secretKey: fromHex(ALICE), since }).text);
  const start = { ...scope, from: 0, position: 0, lastId: null, applied: [], state: [] };
  let machine = new Machine(format, LIST.apply, start);
  const copies = [signed("1", 0), signed('"throw"', 0), signed("2", 1000)];
  const late = new Map([[LIFETIME - 1, signed("3", 0)], [LIFETIME, signed("4", 0)]]);
  const junk = utf8("");
  for (let position = 0; position < 2 * LIFETIME + 10; position++) {
    const isNearEdge = (position + 10) % LIFETIME < 20 || position % 5000 < 3;
    const data = late.get(position) ?? (isNearEdge ? copies[position % 3] : junk);
    machine.step({ position, id: ZERO_HASH, data });
    if (position % 100_001 > 0) continue;
    const text = writeSnapshot(portableCrypto, machine.snapshot());
    machine = new Machine(format, LIST.apply, readSnapshot(portableCrypto, "", text));
  }
  assert.deepEqual(machine.state.map(([operation]) => operation), [1, "throw", 2, 3]);
  assert.deepEqual(machine.snapshot().applied, []);
});

Deno.test("an operation that has expired on its way is signed again, unless it was sealed", async () => {
  for (const sealed of [false, true]) {
    await using network = startMemoryNetwork();
    const client = network.client();
    const [junk, submitted] = [{ id: ZERO_HASH, key: utf8(""), data: utf8("") }, []];
    // The log as the replica sees it: a lifetime of junk comes before the first entry.
    await using replica = await replicate(
      altered(client, {
        async submit(text, options) {
          submitted.push(text);
          return LIFETIME + await client.submit(text, options);
        },
        open: (position, options) => client.open(position - LIFETIME, options),
        async *tail(options) {
          for await (const entry of client.tail(options)) {
            for (let position = 0; entry.position === 0 && position < LIFETIME; position++) {
              yield { ...junk, position };
            }
            yield { ...entry, position: LIFETIME + entry.position };
          }
        },
      }),
      { ...LIST, sealed },
    );
    const executed = replica.execute(7, { secretKey: BOB, sealed });
    // Anyone can open the expired one, so a second would be known before its position is final.
    if (sealed) await assert.rejects(executed, { code: "unavailable", message: /anyone can read/ });
    else assert.deepEqual(await executed, [[7, authorOf(BOB)]]);
    assert.equal(submitted.length, sealed ? 1 : 2);
  }
});

Deno.test("no snapshot is made of a state that would come back changed", () => {
  const head = { committee: "", name: "", from: 0, position: 0, lastId: null, applied: [] };
  // As `part[key] = value` in an `apply` that takes both from an operation.
  const withKey = (part, key, value) => Object.assign(part, { [key]: value });
  const lookalike = Object.getOwnPropertyNames(Object.prototype).map((key) => [key, 1]);
  for (
    const part of [
      ...[-1, 0.5, "x", "01", 2 ** 32 - 1].map((key) => withKey([1], key, 2)),
      ...[new Map(), new Set(), new Date(0)].map((it) => withKey(it, "x", 2)),
      Object.create(withKey(Object.create(null), "x", 2)),
      Object.create(Object.fromEntries(lookalike)),
      Object.setPrototypeOf([1], {}),
      new class Tally extends Map {}(),
      new class Stack extends Array {}(),
      Buffer.from("bytes"),
    ]
  ) {
    assert.throws(() => writeSnapshot(nativeCrypto, { ...head, state: new Map([[1, [part]]]) }), {
      code: "invalid",
      message: /no snapshot can hold this state/,
    });
  }
});

Deno.test("a snapshot gives back any state as it was, through UTF-8", () => {
  const anything = fc.anything({
    withMap: true,
    withSet: true,
    withBigInt: true,
    withDate: true,
    withTypedArray: true,
    withNullPrototype: true,
    withSparseArray: true,
    key: fc.string().filter((key) => key !== "__proto__"),
  });
  const head = { committee: "", name: "", from: 0, position: 0, lastId: null, applied: [] };
  fc.assert(
    fc.property(anything, (value) => {
      const shared = [value, "\ud800\r\n\u2028"];
      const text = writeSnapshot(nativeCrypto, { ...head, state: [shared, shared] });
      const { state } = readSnapshot(nativeCrypto, "", new TextDecoder().decode(utf8(text)));
      assert.equal(state[0], state[1]);
      assert.equal(fc.stringify(state[0]), fc.stringify(shared));
    }),
    { seed: 1, numRuns: 300 },
  );
});

Deno.test("mistakes and failures are named, and spoil no snapshot", async () => {
  await using network = startMemoryNetwork();
  const client = network.client();
  for (
    const changes of [
      { name: "two words" },
      { initial: 0 },
      { initial: { at: new class Point {}() } },
      { apply: async () => {} },
      { store: "file" },
      { from: -1 },
      { snapshot: new Uint8Array(1) },
    ]
  ) await assert.rejects(replicate(client, { ...LIST, ...changes }), { code: "invalid" });
  const errors = [];
  const onError = (error) => errors.push(error.message);
  const full = { load() {}, save: () => Promise.reject(new Error("the disk is full")) };
  const replica = await replicate(client, { ...LIST, store: full, saveEveryMs: 1, onError });
  const circle = [];
  circle.push(circle);
  for (const operation of [undefined, NaN, 1n, [new Map()], { a: new Uint8Array(1) }, circle]) {
    await assert.rejects(replica.execute(operation), { code: "invalid" });
  }
  for (const options of [{ secretKey: "secret" }, ALICE, fromHex(ALICE)]) {
    await assert.rejects(replica.execute(1, options), { code: "invalid" });
  }
  await assert.rejects(replica.execute("x".repeat(300_000)), { code: "too-large" });
  await replica.execute("a");
  await waitFor("it has tried twice to save", () => errors.length >= 2);
  assert.deepEqual(await all(replica), ["a"]);
  await assert.rejects(replica.close(), /the disk is full/);

  const store = memoryStore();
  const apply = (state, operation) => Promise.resolve(state.push(operation));
  const spoilt = await replicate(client, { ...LIST, name: "late", apply, store, onError });
  await assert.rejects(spoilt.execute("a"), /must be synchronous/);
  await assert.rejects(spoilt.read(() => 1, { stale: true }), /must be synchronous/);
  await spoilt.close();
  assert.deepEqual([store.text, errors.at(-1)], [
    undefined,
    "apply must be synchronous, and gave a promise",
  ]);

  const orphan = await replicate(client, { ...LIST, store });
  await Promise.all([2, 3].map((index) => network.stop(index)));
  const calls = [orphan.execute("b"), all(orphan)].map((it) =>
    assert.rejects(it, { code: "closed" })
  );
  await Promise.all([client.close(), ...calls, orphan.close()]);
  assert.deepEqual(readSnapshot(nativeCrypto, "", store.text).state, ["a"]);
});
