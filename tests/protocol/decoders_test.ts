import assert from "node:assert/strict";
import fc from "fast-check";
import { storedBlockCodec } from "../../actors/store/blocks_file.ts";
import { journalFrames } from "../../actors/store/journal.ts";
import { journalEntryCodec } from "../../actors/store/records.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { concat, equalBytes, range } from "../../protocol/bytes.ts";
import { handoverCodec } from "../../protocol/change/handover.ts";
import { notesCodec } from "../../protocol/change/note.ts";
import { standingCodec } from "../../protocol/change/standing.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { seatsOf } from "../../protocol/committee.ts";
import { unitCodec } from "../../protocol/dag/unit.ts";
import { DecodeError, unlessInvalid } from "../../protocol/errors.ts";
import { entrylessBodyCodec, entrylessBodyOf } from "../../protocol/log/entryless.ts";
import { finalityProofCodec } from "../../protocol/log/proof.ts";
import { timeProofCodec } from "../../protocol/log/time_proof.ts";
import {
  countOf,
  encodePayload,
  parsePayload,
  transactionAt,
} from "../../protocol/log/transaction.ts";
import { seal } from "../../protocol/sealed/cipher.ts";
import { readSealed, sealedCodec } from "../../protocol/sealed/format.ts";
import { shownCodec } from "../../protocol/sealed/shown.ts";
import { openEnvelope, readEnvelope } from "../../protocol/wire/envelope.ts";
import { messageCodec, versionOf } from "../../protocol/wire/messages.ts";
import { stampProofCodec } from "../../protocol/wire/stamp.ts";
import { messagesIn } from "../../scripts/sim/forgery.ts";
import { LIES } from "../../scripts/sim/liars.ts";
import { Operators } from "../../scripts/sim/operators.ts";
import { realCommittee } from "../support/committee.ts";
import { stage } from "../support/world.ts";

const RUNS = Number(Deno.env.get("ALEPH_FUZZ_RUNS") ?? 4000);
const CHANGE_TYPES = [
  "note",
  "handover",
  "complaint",
  "boxKey",
  "checkpoint",
  "wantShare",
  "share",
];

/** Real encodings of each kind, from a network that upgrades, and has a forker and a latecomer. */
async function corpus() {
  const it = stage({ size: 7, epochRounds: 12, protocol: 1 });
  for (const machine of it.machines) machine.consents = true;
  const [messages, units, envelopes] = [new Map(), new Map(), []];
  const { carrier } = it.world;
  it.world.carrier = (from, to, envelope, deliver) => {
    envelopes[envelope.length % 50] = envelope;
    for (const m of messagesIn(envelope)) {
      messages.set([m.type, m.protocol, m.message?.type, m.message?.step?.type].join(), m);
      const unit = m.message?.unit;
      if (unit) units.set([m.protocol, !!unit.header.share, !!unit.notes].join(), unit);
    }
    carrier(from, to, envelope, deliver);
  };
  LIES.forks(it.liar(0));
  LIES.junkNotes(it.liar(5));
  for (const machine of it.machines.slice(0, 6)) it.world.start(machine);
  await it.load(it.machines.slice(1, 6), () => it.state(1).journal.epoch > 2);
  it.world.start(it.machines[6]);
  await it.referee.settle();
  const { validator, disk } = it.machines[1];
  await it.await(validator.toss(0));
  await it.pass(1000);
  const { log, reader, journal } = validator.state;
  const blocks = reader.blocks(0, log.blocks, Infinity);
  const { committee } = it.world;
  const entries = [...journalFrames(committee, disk, validator.state.journal.epoch - 1).scan()];
  return {
    committee,
    envelopes: envelopes.filter(Boolean),
    messages: [...messages.values()],
    records: [...new Map(entries.map(({ record }) => [record.record.type, record])).values()],
    blocks,
    units: [...units.values()],
    bodies: blocks.flatMap((block) => entrylessBodyOf(block) ?? []),
    timeProofs: [0, validator.certified - 1].map((position) => validator.timeProof(position)),
    stampProofs: [...journal.stampProofs.values()],
    standing: log.standing,
    proofs: [validator.proof(3)],
  };
}

/** The same from two changes, in which a dealer spoils a key. */
async function changeCorpus() {
  const it = stage({ keys: "dealt", smallField: true, epochRounds: 12, epochBytes: 65_536 });
  const [messages, standings] = [new Map(), new Set()];
  it.tap((m) => {
    if (versionOf(m) === 1 || !CHANGE_TYPES.includes(m.type)) return;
    messages.set([m.type, m.note?.body.type, !!m.note?.change].join(), m);
    standings.add(it.state(1).log.standing);
  });
  const { machine } = it.liar(0);
  const dealKeyBox = (...args) => {
    const box = it.world.bls.dealKeyBox(...args);
    return { ...box, ciphertexts: box.ciphertexts.with(1, new Uint8Array(32)) };
  };
  machine.bls = { ...machine.bls, dealKeyBox };
  it.world.startAll();
  for (const i of [2, 3]) it.state(i).keyring.dealShare = () => new Promise(() => {});
  await it.referee.settle();
  const operators = new Operators(it.referee, 15_000);
  await operators.change({ add: 1 });
  it.referee.submit([it.machines[1]]);
  await it.referee.settle();
  await it.await(it.machines[1].validator.toss(0));
  const { change } = operators.propose({ add: 2, absent: 2, removed: [0, 2, 3] });
  operators.approve(change, it.world.honest);
  await it.until(() => it.state(1).log.standing.underway);
  operators.cancel(change, it.world.honest);
  await it.until(() => !it.state(1).log.standing.underway);
  const { log, reader } = it.state(1);
  const bodies = reader.blocks(0, log.blocks, Infinity).flatMap((it) => entrylessBodyOf(it) ?? []);
  return { messages: [...messages.values()], standings: [...standings], bodies };
}

/** Arbitrary bytes, and samples with a few bytes replaced, added or dropped. */
function near(samples) {
  const edit = fc.tuple(fc.oneof(fc.nat(24), fc.nat()), fc.nat(2), fc.uint8Array({ maxLength: 2 }));
  const edited = fc.tuple(fc.constantFrom(...samples), fc.array(edit, { maxLength: 3 })).map((
    [sample, edits],
  ) =>
    edits.reduce((bytes, [place, dropped, added]) => {
      const at = place % (bytes.length + 1);
      return concat([bytes.subarray(0, at), added, bytes.subarray(at + dropped)]);
    }, sample)
  );
  return fc.oneof({ arbitrary: fc.uint8Array(), weight: 1 }, { arbitrary: edited, weight: 4 });
}

function assertCanonical(samples, read, write) {
  const outcomes = new Set();
  fc.assert(
    fc.property(near(samples), (bytes) => {
      let value;
      try {
        value = read(bytes);
      } catch (error) {
        outcomes.add("refused");
        return assert(error instanceof DecodeError, error);
      }
      outcomes.add("decoded");
      assert.deepEqual(write(value, bytes), bytes);
    }),
    { seed: 1, numRuns: RUNS },
  );
  assert.equal(outcomes.size, 2);
}

Deno.test("decoding any bytes gives a typed error, or a value that encodes to the same bytes", async (t) => {
  const { committee, envelopes, messages, records, blocks, proofs, ...added } = await corpus();
  assert(messages.some(({ type }) => type === "clock") && added.units.some(({ notes }) => notes));
  assert.equal(new Set(added.bodies.map(({ type }) => type)).size, 2);
  assert(messages.length >= 15 && records.length >= 6);
  const shown = { key: Uint8Array.of(1), data: Uint8Array.of(2, 3), proof: proofs[0] };
  const subject = { kind: "sealed", number: 300 };
  for (
    const [name, codec, values] of [
      ["messages", messageCodec, messages],
      ["journal records", journalEntryCodec, records],
      ["stored blocks", storedBlockCodec, blocks],
      ["finality proofs", finalityProofCodec, proofs],
      ["units", unitCodec, added.units],
      ["bodies without entries", entrylessBodyCodec, added.bodies],
      ["time proofs", timeProofCodec, added.timeProofs],
      ["stamp proofs", stampProofCodec, added.stampProofs],
      ["standing states", standingCodec, [added.standing]],
      ["shown entries", shownCodec, [shown]],
      ["messages of opening", messageCodec, [
        { type: "shown", ordinal: 0, shown },
        { type: "wantShare", subject },
        { type: "share", subject, share: new Uint8Array(48), ordinal: 1 },
      ]],
    ]
  ) {
    await t.step(
      name,
      () =>
        assertCanonical(
          values.map((value) => encode(codec, value)),
          (bytes) => decode(codec, bytes),
          // A record of version 1 is written back under version 2, and is otherwise the same.
          (value, bytes) =>
            codec === journalEntryCodec && bytes[0] === 1
              ? encode(codec, value).with(0, 1)
              : encode(codec, value),
        ),
    );
  }
  await t.step("payloads", () =>
    assertCanonical(
      blocks.filter(({ header }) => header.count > 0).map(({ body }) => body),
      (bytes) => parsePayload(committee, bytes),
      (payload) =>
        encodePayload(range(countOf(payload)).map((i) => transactionAt(payload, i))).bytes,
    ));
  await t.step(
    "an envelope opens only as it was signed, with attachments of the signed length",
    () => {
      const signedPart = (bytes) => {
        const attached = unlessInvalid(() => readEnvelope(bytes))?.attached.length ?? 0;
        return `${bytes.subarray(0, bytes.length - attached)} and ${attached}`;
      };
      const signed = new Set(envelopes.map(signedPart));
      fc.assert(
        fc.property(near(envelopes), (bytes) => {
          const envelope = unlessInvalid(() => readEnvelope(bytes));
          const opened = envelope?.committee === committee.hash &&
            seatsOf(committee).some((seat) =>
              unlessInvalid(() => openEnvelope(committee, seat, envelope))
            );
          assert.equal(!!opened, signed.has(signedPart(bytes)));
        }),
        { seed: 1, numRuns: RUNS },
      );
    },
  );
});

Deno.test("so does decoding what a change of committee sends and stores", async (t) => {
  const { messages, standings, bodies } = await changeCorpus();
  const notes = messages.flatMap(({ note }) => note ?? []);
  assert.deepEqual(new Set(messages.map(({ type }) => type)), new Set(CHANGE_TYPES));
  assert.equal(new Set(notes.map(({ body }) => body.type)).size, 4);
  assert(standings.some(({ underway }) => underway?.boxes.length > 0));
  assert(standings.some(({ underway, chosen }) => underway && chosen));
  for (
    const [name, codec, values] of [
      ["messages", messageCodec, messages],
      ["notes", notesCodec, [notes, ...notes.map((note) => [note])]],
      ["handovers", handoverCodec, messages.flatMap(({ handover }) => handover ?? [])],
      ["standing states", standingCodec, standings],
      ["batches with notes", entrylessBodyCodec, bodies.filter(({ notes }) => notes?.length > 0)],
    ]
  ) {
    await t.step(name, () =>
      assertCanonical(
        values.map((value) => encode(codec, value)),
        (bytes) => decode(codec, bytes),
        (value) => encode(codec, value),
      ));
  }
});

Deno.test("so does decoding sealed data, and it is sealed only as it was signed", () => {
  const committee = { ...realCommittee().committee, crypto: nativeCrypto };
  const key = Uint8Array.of(7);
  const samples = [0, 40].map((length) =>
    seal(committee, committee.dealt[0], { key, data: new Uint8Array(length) }, new Uint8Array(32))
  );
  assertCanonical(samples, (bytes) => decode(sealedCodec, bytes), (it) => encode(sealedCodec, it));
  fc.assert(
    fc.property(near(samples), (data) => {
      const isSample = samples.some((sample) => equalBytes(sample, data));
      assert.equal(!!readSealed(committee, { key, data }), isSample);
    }),
    { seed: 1, numRuns: RUNS / 10 },
  );
});
