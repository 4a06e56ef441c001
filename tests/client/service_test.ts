import assert from "node:assert/strict";
import fc from "fast-check";
import { fromHex, range, utf8 } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import { MAX_WAITS } from "../../transport/service/length_waits.ts";
import { MAX_OPEN_SUBMITS } from "../../transport/service/log_service.ts";
import { answerCodec, requestCodec } from "../../transport/service/messages.ts";
import { MAX_QUEUED_READS } from "../../transport/service/read_queue.ts";
import { texts } from "../support/network.ts";
import { Stage } from "./liars.ts";

const payloadOf = (data: Uint8Array) => encodePayload([{ key: utf8("key"), data }]).bytes;

Deno.test("a malformed request is refused by name, and orders nothing", async () => {
  await using stage = new Stage();
  const codeOf = async (bytes: Uint8Array) =>
    decode(answerCodec, await stage.serviceOf(0)!.answer(bytes)).code;
  const submit = (payload: Uint8Array) =>
    encode(requestCodec, {
      committee: stage.committee.hash,
      query: { type: "submit", floor: 0, payload },
    });
  const good = submit(payloadOf(utf8("data")));
  for (const length of range(good.length)) {
    assert.equal(await codeOf(good.subarray(0, length)), "bad-request");
  }
  assert.equal(await codeOf(good.with(0, 3)), "mismatch");
  assert.equal(await codeOf(good.with(1, good[1] ^ 1)), "mismatch");
  assert.equal(await codeOf(submit(payloadOf(new Uint8Array(300_000)))), "bad-request");
  for (const noise of fc.sample(fc.uint8Array({ minLength: 1 }), { seed: 1, numRuns: 300 })) {
    assert.equal(await codeOf(submit(noise)), "bad-request");
  }
  assert.deepEqual(await stage.texts(), []);
});

Deno.test("a floor beyond half the duplicate window is refused, and nothing is queued", async () => {
  await using stage = new Stage({ duplicateWindow: 64 });
  const client = stage.client();
  await Promise.all(texts("entry", 39).map((text) => client.submit(text)));
  await stage.texts();
  const submit = (floor: number, text: string) =>
    stage.ask(0, { type: "submit", floor, payload: payloadOf(utf8(text)) });
  assert.equal((await submit(7, "refused")).type, "stale");
  assert.deepEqual((await submit(8, "taken")).positions, [40]);
  assert.ok(!(await stage.texts()).includes("refused"));
});

Deno.test("polls and reads are bounded, and leave room for ordering", async () => {
  await using stage = new Stage();
  await stage.client().submit(new Uint8Array(250_000));
  await stage.texts();
  const polls = range(MAX_WAITS + 1).map(() => stage.ask(0, { type: "head", length: 3 }));
  assert.equal((await polls.pop()!).code, "rate-limited");
  const reads = range(2 * MAX_QUEUED_READS).map(() =>
    stage.ask(0, { type: "read", position: 0 }).then((answer) => answer.code ?? answer.type)
  );
  const ordered = await stage.ask(0, { type: "submit", floor: 0, payload: payloadOf(utf8("x")) });
  assert.deepEqual(ordered.positions, [2]);
  assert.ok((await Promise.all(polls)).every((answer) => answer.type === "head"));
  assert.deepEqual([await reads[0], await reads.at(-1)], ["segment", "rate-limited"]);
});

Deno.test("open submits are bounded while the network is halted", async () => {
  await using stage = new Stage();
  await Promise.all([stage.stop(2), stage.stop(3)]);
  const submits = texts("entry", MAX_OPEN_SUBMITS + 1).map((text) =>
    stage.ask(0, { type: "submit", floor: 0, payload: payloadOf(utf8(text)) })
  );
  assert.equal((await submits.pop()!).code, "queue-full");
  stage.start(2);
  assert.ok((await Promise.all(submits)).every((answer) => answer.type === "ordered"));
});

Deno.test("submitting what is ordered already counts as a read", async () => {
  await using stage = new Stage();
  const query = { type: "submit", floor: 0, payload: payloadOf(utf8("old")) };
  await stage.ask(0, query);
  await stage.client().submit(new Uint8Array(250_000));
  await stage.texts();
  let served = 0;
  const reads = range(100).map(() =>
    stage.ask(0, { type: "read", position: 1 }).then(() => served++)
  );
  assert.deepEqual((await stage.ask(0, query)).positions, [0]);
  assert.equal(served, reads.length);
});

Deno.test("version 1 of the client's messages keeps its bytes", () => {
  const committee = "ab".repeat(32);
  const queries = {
    "00ac020107": { type: "submit", floor: 300, payload: Uint8Array.of(7) },
    "010102": { type: "receipts", from: 1, to: 2 },
    "0205": { type: "head", length: 5 },
    "0305": { type: "read", position: 5 },
    "0405": { type: "proof", position: 5 },
    "0505": { type: "toss", position: 5 },
  };
  for (const [hex, query] of Object.entries(queries)) {
    assert.deepEqual(decode(requestCodec, fromHex(`01${committee}${hex}`)), { committee, query });
    const second = { committee, query, version: 2, ordinal: 3 };
    assert.deepEqual(decode(requestCodec, fromHex(`02${committee}${hex}03`)), second);
  }
  const answers = {
    "00030161": { type: "refused", code: "queue-full", reason: "a" },
    "00060161": { type: "refused", code: "unavailable", reason: "a" },
    "01010900": { type: "ordered", positions: [9], receipts: [] },
    "0300": { type: "receipts", receipts: [] },
    "0400": { type: "head", certificate: undefined },
    "06027b7d": { type: "document", json: "{}" },
    "0805": { type: "pruned", first: 5 },
  };
  for (const [hex, answer] of Object.entries(answers)) {
    assert.deepEqual(decode(answerCodec, fromHex(`01${hex}`)), answer);
  }
});
