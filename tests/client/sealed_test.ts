import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { authorOf, replicate, startMemoryNetwork } from "../../mod.ts";
import { range, utf8 } from "../../protocol/bytes.ts";
import { SEALING_BYTES } from "../../protocol/sealed/format.ts";
import { OperationFormat } from "../../transport/replica/operation.ts";
import { FollowRig, SMALL } from "../follower/rig.ts";
import { waitFor } from "../support/network.ts";
import { emptyCopies, sealedText, unsealedCopies } from "../support/sealing.ts";
import { Changing } from "./changing.ts";
import { never, Stage } from "./liars.ts";
import { asFirstRelease, Rig } from "./rig.ts";

const sealed = true;
const ALICE = "11".repeat(32);
const BIDS = {
  name: "bids",
  sealed,
  initial: [],
  apply: (state, operation, { sealed, author }) => state.push([operation, sealed, author]),
};
const all = (replica) => replica.read((state) => state);

Deno.test("sealed: a client seals and any other opens; a repeat has the same bytes, and order is kept", async () => {
  await using network = startMemoryNetwork();
  const [client, reader] = [network.client({ ordered: true }), network.client()];
  const buffer = Buffer.from("secret");
  const calls = [
    client.submit(buffer, { sealed, key: "k" }),
    client.submit("plain"),
    client.submit("", { sealed }),
  ];
  buffer.fill(0);
  assert.deepEqual(await Promise.all(calls), [0, 1, 2]);
  const opened = await Promise.all(range(3).map((i) => reader.open(i)));
  assert.deepEqual(opened, [utf8("secret"), undefined, utf8("")]);
  const { key, data } = await reader.get(0);
  assert.deepEqual([key, data.length], [utf8("k"), 6 + SEALING_BYTES]);
  assert(!Buffer.from(data).includes("secret"));
  assert.equal(await reader.submit("secret", { sealed, key: "k" }), 3);
  assert.equal(await reader.submit("secret", { sealed, key: "k" }), 3);
  assert.equal(await reader.submit(data, { key }), 0);
});

Deno.test("sealed: bad calls get clear errors, and the largest transaction opens", async () => {
  await using stage = new Stage();
  const client = stage.client();
  const most = new Uint8Array(stage.committee.maxTransactionBytes - SEALING_BYTES).fill(1);
  await assert.rejects(client.submit(new Uint8Array(most.length + 1), { sealed }), {
    code: "too-large",
  });
  await assert.rejects(client.submit("x", { sealed: "yes" }), { code: "invalid" });
  await assert.rejects(client.submit(7, { sealed }), { code: "invalid" });
  await assert.rejects(client.open(-1), { code: "invalid" });
  const aborting = new AbortController();
  const aborted = client.submit("x", { sealed, signal: aborting.signal });
  aborting.abort(new RangeError("no more"));
  await assert.rejects(aborted, RangeError);
  assert.equal(await client.submit(most, { sealed }), 0);
  assert(Buffer.from(await client.open(0)).equals(most));
  const waiting = range(260).map(() => client.submit(most, { sealed }).catch(({ code }) => code));
  await client.close();
  assert.deepEqual(new Set(await Promise.all(waiting)), new Set(["closed", "queue-full"]));
});

Deno.test("sealed: every reader gets one verdict, whatever a validator tells it", async () => {
  await using stage = new Stage();
  const { committee } = stage;
  const bid = sealedText(committee, "I bid 7");
  const copies = [emptyCopies, unsealedCopies].flatMap((of) => Object.values(of(committee, bid)));
  const writer = stage.client({ ordered: true });
  await Promise.all([bid, ...copies].map(({ key, data }) => writer.submit(data, { key })));
  for (const i of range(copies.length)) assert.equal(await writer.open(i + 1), undefined);
  assert.equal(stage.count("open"), 3);
  for (
    const lie of [
      (query, honest) => honest({ ...query, position: 1 - query.position }),
      () => ({ type: "opened", signature: new Uint8Array(48) }),
      () => ({ type: "refused", code: "not-found", reason: "the entry is not sealed" }),
      () => ({ type: "pruned", first: 99 }),
      never,
    ]
  ) {
    const liar = stage.firstAsked("open", lie);
    const reader = stage.client();
    assert.deepEqual([await reader.open(0), await reader.open(1)], [utf8("I bid 7"), undefined]);
    assert.notEqual(liar(), undefined);
  }
});

Deno.test("sealed: after setup the group key comes from the certified block 0, and from no liar", async () => {
  await using stage = new Stage({ dealer: false });
  const liar = stage.firstAsked("blocks", async (_, honest) => {
    const answer = await honest();
    const body = answer.segment?.blocks[0].body ?? [];
    body[10] ^= 1;
    return answer;
  });
  const client = stage.client();
  assert.deepEqual(await client.open(await client.submit("x", { sealed })), utf8("x"));
  assert(stage.faults.some(({ validator }) => validator === liar()));
});

Deno.test("sealed: under protocol 1 nothing is submitted, and no liar changes that either way", async () => {
  await using rig = new Rig({ protocol: 1, epochRounds: 6 });
  const claiming = (protocol) => ({ query }, honest) =>
    query.type === "protocol" ? { type: "protocol", protocol } : honest();
  const client = rig.client();
  for (const fronts of [[claiming(2)], range(4).map(() => asFirstRelease)]) {
    rig.fronts = fronts;
    await assert.rejects(rig.client().submit("x", { sealed }), {
      code: "mismatch",
      message: /upgrade/,
    });
  }
  rig.fronts = [claiming(1)];
  await assert.rejects(client.submit("x", { sealed }), { code: "mismatch" });
  assert(!rig.asked.includes("submit"));
  rig.consents = true;
  await Promise.all(rig.validators.map((it) => it.until(() => it.status().protocol === 2)));
  assert.deepEqual(await client.open(await client.submit("x", { sealed })), utf8("x"));
});

Deno.test("sealed: what one committee ordered the next opens, for clients, followers and late replicas", async () => {
  await using stage = new Changing();
  const client = stage.client();
  const early = await replicate(client, BIDS);
  await early.execute(1, { sealed });
  const position = await client.submit("before", { sealed });
  await stage.changeFully({ add: 1, removed: [0] });
  for (const number of [0, 1]) await stage.stop(number);
  await early.execute(2, { sealed });
  for (const reader of [client, stage.follow().client()]) {
    await reader.tail({ from: position }).next();
    assert.deepEqual(await reader.open(position), utf8("before"));
  }
  await using late = await replicate(stage.client(), BIDS);
  assert.deepEqual(await all(late), [[1, true, undefined], [2, true, undefined]]);
  assert.equal(late.snapshot(), early.snapshot());
});

Deno.test("sealed: an archive has an entry opened that all validators have pruned", async () => {
  await using rig = new FollowRig({ retention: SMALL, duplicateWindow: 2 ** 20 });
  const archive = rig.follow();
  const client = rig.client(archive);
  const { key, text } = new OperationFormat(rig.committee.crypto, BIDS).write("5", undefined, true);
  await client.submit(text, { sealed, key });
  while (rig.services.some(({ validator }) => validator.first === 0)) {
    await rig.order(1, 12_000);
    await rig.caughtUp(archive);
  }
  await using late = await replicate(client, BIDS);
  assert.deepEqual(await all(late), [[5, true, undefined]]);
});

Deno.test("sealed: a client shows an entry to a validator that has pruned it", async () => {
  await using stage = new Stage();
  const client = stage.client();
  await client.submit("x", { sealed });
  stage.lies = range(4).map(() => (query, honest) =>
    query.type === "open" && !query.shown ? { type: "pruned", first: 1 } : honest()
  );
  assert.deepEqual(await client.open(0), utf8("x"));
});

Deno.test("sealed: replicas agree on sealed operations among junk, and open no other application's", async () => {
  await using stage = new Stage();
  const { committee } = stage;
  const client = stage.client();
  const replica = await replicate(client, BIDS);
  const format = new OperationFormat(committee.crypto, { ...BIDS, committee: committee.hash });
  const signing = { secretKey: new Uint8Array(32).fill(0x11), since: 0 };
  const [open, hidden] = [false, true].map((it) => format.write("0", signing, it));
  const other = await replicate(stage.client({ honest: true }), { ...BIDS, name: "other" });
  await other.execute("elsewhere", { sealed });
  const pending = sealedText(committee, hidden.text, hidden.key);
  const junk = [emptyCopies, unsealedCopies].flatMap((of) => Object.values(of(committee, pending)));
  await Promise.all([
    ...junk.map(({ key, data }) => client.submit(data, { key })),
    client.submit("no operation", { sealed, key: hidden.key }),
    // A signed operation holds only in the form that its author chose.
    client.submit(open.text, { sealed, key: hidden.key }),
    client.submit(hidden.text),
  ]);
  assert.equal(await replica.execute(1, { sealed, secretKey: ALICE }), 1);
  assert.equal(await replica.execute(2), 2);
  const opened = new Set(
    stage.asked.flatMap(({ query }) => query.type === "open" ? query.position : []),
  );
  assert.deepEqual([opened.has(0), opened.size], [false, 6]);

  // While none can be opened, a replica waits, and skips nothing.
  stage.lies = range(4).map(() => (query, honest) =>
    query.type === "open" ? { type: "refused", code: "unavailable", reason: "" } : honest()
  );
  const patient = stage.client();
  let failures = 0;
  patient.open = (position, options) =>
    failures++ < 3
      ? stage.client({ timeoutMs: 50 }).open(position, options)
      : client.open(position, options);
  const starting = replicate(patient, BIDS);
  await waitFor("it has asked again", () => failures >= 6, 10_000);
  stage.lies = [];
  const late = await starting;
  assert.deepEqual(await all(late), [[1, true, authorOf(ALICE)], [2, false, undefined]]);
  assert.equal(late.snapshot(), replica.snapshot());

  const asked = stage.count("open");
  const plain = await replicate(client, { ...BIDS, sealed: false });
  assert.deepEqual([await all(plain), stage.count("open")], [[[2, false, undefined]], asked]);
  await assert.rejects(plain.execute(3, { sealed }), { code: "invalid" });
  await assert.rejects(replicate(client, { ...BIDS, snapshot: plain.snapshot() }), {
    code: "mismatch",
  });
});

Deno.test("sealed: requests that wait for openings are bounded, and ordering and tosses go on beside them", async () => {
  await using stage = new Stage();
  const client = stage.client();
  await client.submit(new Uint8Array(200_000), { sealed });
  const { validator } = stage.serviceOf(0);
  await validator.until(() => validator.certified > 0);
  const shown = { ...validator.entries(0, 1)[0], proof: validator.proof(0) };
  const flood = range(1100).map((i) =>
    stage.ask(0, { type: "open", position: 0, shown: i < 60 ? shown : undefined }, 2)
  );
  assert.equal((await client.toss(await client.submit("beside"))).position, 1);
  const outcomes = (await Promise.all(flood)).map(({ type, code }) => code ?? type);
  const opened = (some) => some.filter((it) => it === "opened").length;
  assert.deepEqual(new Set(outcomes), new Set(["opened", "rate-limited"]));
  assert.deepEqual([opened(outcomes.slice(0, 60)), opened(outcomes)], [42, 1024]);
});
