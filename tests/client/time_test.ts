import assert from "node:assert/strict";
import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB, range, utf8, ZERO_HASH } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { blockHash } from "../../protocol/log/block.ts";
import { entrylessBodyCodec } from "../../protocol/log/entryless.ts";
import { proofDocumentOf, verifyDocument } from "../../transport/documents/documents.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { Service } from "../../transport/service/service.ts";
import { texts, waitFor } from "../support/network.ts";
import { asFirstRelease, Rig } from "./rig.ts";

const timesIn = ({ validators: [it] }) => it.entries(0, 1000).map(({ timeMs }) => timeMs);
const placesIn = ({ validators: [it] }) =>
  range(it.certified).map((i) => it.receipt(i).header.place);

async function timesOf(entries, count: number) {
  const times = [];
  while (times.length < count) times.push((await entries.next()).value.time);
  return times;
}

/** Until some batch has three blocks of entries. */
async function fill(rig: Rig, name: string, lastPlace: number) {
  for (let i = 0; i < 2 || !placesIn(rig).includes(lastPlace); i++) {
    await rig.order(...texts(`${name} ${i}`, 4));
  }
}

/** Gives one block at a time, as with large ones. */
const sparing = (request, honest) =>
  asFirstRelease(request, () => {
    const { type, position } = request.query;
    return type === "read" ? honest({ type: "readSome", position, bytes: 0 }) : honest();
  });

Deno.test("a reader gets the log's own times, and no liar changes or hides one", async (t) => {
  await using rig = new Rig({ epochRounds: 6 });
  await fill(rig, "entry", 3);
  const times = timesIn(rig);
  const position = placesIn(rig).indexOf(3);
  assert.ok(times[position] > Date.now() - 60_000);

  await t.step("from any position, with one request", async () => {
    const client = rig.client();
    for (const from of times.keys()) {
      assert.deepEqual(
        await timesOf(client.tail({ from }), times.length - from),
        times.slice(from),
      );
    }
    assert.ok(!rig.asked.includes("proof"));
  });

  await t.step("a document's time is proven, or the document is refused", async () => {
    const proof = await rig.client().proof(position);
    const { time, timeProof, ...released } = proof;
    assert.equal(time, times[position]);
    assert.ok(JSON.stringify(proof).length < 2 * KiB);
    assert.deepEqual(verifyDocument(rig.committee, released), released);
    const other = await rig.client().proof(times.findIndex((it) => it !== time));
    for (
      const forged of [{ time }, { timeProof }, { timeProof, time: time + 1 }, {
        time: other.time,
        timeProof: other.timeProof,
      }]
    ) {
      const check = () => verifyDocument(rig.committee, { ...released, ...forged });
      assert.throws(check, { name: "ProofError" });
    }
  });

  const timed = (change) => async (_, honest) => {
    const answer = structuredClone(await honest());
    if (answer.time) change(answer.time, answer.segment);
    return answer;
  };
  const elsewhere = times.findIndex((it) => it !== times[position]);
  const lies = {
    "changes the time": timed(({ before }) => before.body[2] ^= 1),
    "leaves the batch's block out": timed((time) => time.before = undefined),
    "shows another batch's": timed((time) =>
      Object.assign(time, rig.validators[0].timeProof(elsewhere))
    ),
    "passes for release 0.1": asFirstRelease,
    "does so a block at a time": sparing,
  };
  for (const [name, lie] of Object.entries(lies)) {
    await t.step(`one that ${name} is not believed, although no other answers`, async () => {
      rig.fronts = [lie, null, null, null];
      rig.faults.length = 0;
      const client = rig.client();
      const entry = client.tail({ from: position }).next();
      await waitFor("it is found out", () => rig.faults.some((it) => /false answer/.test(it)));
      const proof = client.proof(position);
      rig.fronts[1] = undefined;
      assert.deepEqual([(await entry).value.time, (await proof).time], [
        times[position],
        times[position],
      ]);
    });
  }

  await t.step("a proof with the time stripped off is never taken", async () => {
    rig.fronts = range(4).map(() => asFirstRelease);
    await assert.rejects(rig.client({ timeoutMs: 1000 }).proof(position), /not show the time/);
  });

  await t.step("version 1 gets segments and receipts as release 0.1 expects them", async () => {
    for (const position of times.keys()) {
      const { type, segment } = await rig.ask(0, { type: "read", position });
      const { start, count } = segment.blocks[0].header;
      assert.ok(type === "segment" && start <= position && position < start + count);
    }
    const { receipts } = await rig.ask(0, { type: "receipts", from: 0, to: times.length });
    assert.ok(receipts.length > 0 && receipts.every(({ header }) => header.count > 0));
  });
});

Deno.test("release 0.1 serves a new client, which gets times once the network has them", async () => {
  await using rig = new Rig({ protocol: 1, epochRounds: 12 });
  await fill(rig, "old", 2);
  const { length } = timesIn(rig);
  for (const front of [undefined, asFirstRelease, sparing]) {
    rig.fronts = range(4).map(() => front);
    for (const from of range(length)) {
      assert.ok(!("time" in (await rig.client().tail({ from }).next()).value));
      assert.ok(!("time" in await rig.client().proof(from)));
    }
  }
  const client = rig.client();
  const entries = client.tail();
  rig.asked.length = 0;
  assert.deepEqual(await timesOf(entries, length), timesIn(rig));
  assert.equal(await client.submit("through the old"), length);

  rig.fronts = [];
  rig.consents = true;
  for (let i = 0; timesIn(rig).at(-1) === undefined; i++) await rig.order(`new ${i}`);
  const times = timesIn(rig).slice(length);
  assert.deepEqual(await timesOf(entries, times.length), times);
  assert.deepEqual(rig.faults.filter((it) => !/in time/.test(it)), []);
});

Deno.test("a batch block of 512 KiB fits a proof, and is read apart from a large block", async () => {
  await using rig = new Rig();
  await rig.order("first");
  await rig.order("second");
  const [validator] = rig.validators;
  await rig.order("third");
  const real = validator.timeProof(2);
  const zeros = (length: number) => new Uint8Array(length);
  const box = {
    dealer: 0,
    commitment: range(64).map(() => zeros(96)),
    ephemeralKey: zeros(48),
    possession: zeros(64),
    ciphertexts: range(64).map(() => zeros(32)),
  };
  const note = { author: 0, body: { type: "box", change: ZERO_HASH, box }, signature: zeros(64) };
  const notes = range(62).map(() => note);
  const body = encode(entrylessBodyCodec, { type: "batch", timeMs: 5, notes });
  assert(body.length > 504 * KiB && body.length <= 512 * KiB);

  // No real batch is that large yet, so the service is shown one. It does not check signatures.
  const header = { ...real.before.header, root: rig.committee.crypto.hash([body]) };
  const first = { ...real.first, height: 0, previous: blockHash(rig.committee, header) };
  const proof = validator.proof(2);
  const { certificate } = proof.anchor;
  const anchor = {
    path: range(53).map(() => ZERO_HASH),
    peaks: [blockHash(rig.committee, first)],
    certificate: { ...certificate, checkpoint: { ...certificate.checkpoint, blocks: 1 } },
  };
  const segment = validator.segment(2, 0);
  const shown = {
    segment: () => ({ ...segment, blocks: [{ header: first, body: new Uint8Array(512 * KiB) }] }),
    proof: () => ({ ...proof, anchor }),
    timeProof: () => ({ first, path: [], before: { header, body } }),
  };
  const large = new Proxy(validator, { get: (target, name) => shown[name] ?? target[name] });
  const document = proofDocumentOf(large, 2);
  assert.equal(document.time, 5);
  assert.ok(utf8(JSON.stringify(document)).length < 700 * KiB);
  const service = new Service(large, () => {});
  const ask = (type) =>
    service.answer(
      encode(requestCodec, {
        committee: rig.committee.hash,
        query: { type, position: 2 },
        version: 2,
      }),
    );
  const [read, proved] = [await ask("read"), await ask("proof")];
  service.close();
  assert.ok(proved.length > body.length && proved.length <= MAX_ENVELOPE_BYTES);
  const plain = { type: "segment", segment };
  assert.ok(read.length <= MAX_ENVELOPE_BYTES && decode(answerCodec, read).type === "segment");

  rig.fronts = range(4).map(() => ({ query }, honest) => query.type === "read" ? plain : honest());
  assert.equal((await rig.client().tail({ from: 2 }).next()).value.time, timesIn(rig)[2]);
});
