import assert from "node:assert/strict";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { concat, utf8 } from "../../protocol/bytes.ts";
import { seatsOf } from "../../protocol/committee.ts";
import { createUnit, verifyUnit } from "../../protocol/dag/unit.ts";
import { unlessInvalid } from "../../protocol/errors.ts";
import { encodePayload } from "../../protocol/log/transaction.ts";
import {
  encodeMessage,
  openEnvelope,
  readEnvelope,
  sealEnvelope,
} from "../../protocol/wire/envelope.ts";
import { stampOf } from "../../protocol/wire/stamp.ts";
import { realCommittee } from "../support/committee.ts";
import { unitMessage } from "../support/world.ts";

const { committee: reference, signers } = realCommittee(4);
const committee = { ...reference, crypto: nativeCrypto };
const { bytes: payload } = encodePayload([{ key: utf8("key"), data: utf8("data") }]);
const unit = createUnit(committee, signers[1], {
  epoch: 3,
  round: 0,
  parents: [],
  share: undefined,
  payload,
});
const stamp = { protocol: 1, epoch: 3, units: 1, steps: 0 };
const seal = (signer, ...messages) =>
  sealEnvelope(committee, signer, { recipient: undefined, stamp }, messages);
const recall = { type: "recall", nonce: new Uint8Array(16) };

Deno.test("only a lone unit, sent by its creator, goes without a label", () => {
  const cases = [
    [signers[1], [unitMessage(unit)], "unit"],
    [signers[2], [unitMessage(unit)], "label"],
    [signers[1], [unitMessage(unit, [])], "label"],
    [signers[1], [unitMessage(unit), recall], "label"],
  ];
  for (const [signer, sent, type] of cases) {
    const { messages, proof } = openEnvelope(
      committee,
      seatsOf(committee)[signer.index],
      readEnvelope(seal(signer, ...sent.map(encodeMessage))),
    );
    assert.equal(messages.length, sent.length);
    assert.deepEqual([proof.type, stampOf(proof)], [type, stamp]);
    const bytes = seal(signer, ...sent.map(encodeMessage));
    assert.throws(
      () => openEnvelope(committee, seatsOf(committee)[3], readEnvelope(bytes)),
      /not signed/,
    );
  }
});

Deno.test("a unit's signature vouches for no other message", () => {
  const [own, other] = [unitMessage(unit), recall].map(encodeMessage);
  const otherEpoch = encodeMessage({ ...unitMessage(unit), epoch: 4 });
  for (const body of [other.body, [...own.body, ...other.body], otherEpoch.body, []]) {
    const envelope = readEnvelope(seal(signers[1], { ...own, body }));
    assert.equal(envelope.label, undefined);
    assert.equal(
      unlessInvalid(() => openEnvelope(committee, seatsOf(committee)[1], envelope)),
      undefined,
    );
  }
});

Deno.test("no byte of an envelope can change unnoticed, those of its attachments included", () => {
  for (const signer of [signers[1], signers[2]]) {
    const bytes = seal(signer, encodeMessage(unitMessage(unit)));
    const isTaken = (bytes) =>
      !!unlessInvalid(() => {
        const envelope = readEnvelope(bytes);
        const [{ message }] =
          openEnvelope(committee, seatsOf(committee)[signer.index], envelope).messages;
        return envelope.committee === committee.hash && verifyUnit(committee, message.unit);
      });
    assert(isTaken(bytes));
    assert(!isTaken(concat([bytes, utf8("x")])));
    for (let at = 0; at < bytes.length; at++) {
      assert(!isTaken(bytes.with(at, bytes[at] ^ 1)), `${at}`);
    }
  }
});

Deno.test("a header that is kept does not keep its envelope's payload in memory", () => {
  const large = encodePayload([{ key: utf8("key"), data: new Uint8Array(100_000) }]).bytes;
  const bytes = seal(signers[1], encodeMessage(unitMessage({ ...unit, payload: large })));
  const { messages: [{ message }], proof } = openEnvelope(
    committee,
    seatsOf(committee)[1],
    readEnvelope(bytes),
  );
  assert.equal(message.unit.payload.buffer, bytes.buffer);
  assert.equal(proof.signature.buffer.byteLength, proof.signature.length);
});
