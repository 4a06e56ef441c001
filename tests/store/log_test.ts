import assert from "node:assert/strict";
import fc from "fast-check";
import { Log } from "../../actors/store/log.ts";
import { LogReader } from "../../actors/store/log_reader.ts";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { NO_BYTES, range, utf8, ZERO_HASH } from "../../protocol/bytes.ts";
import { encode } from "../../protocol/codec.ts";
import { checkpointHash } from "../../protocol/log/checkpoint.ts";
import {
  finalityProofCodec,
  verifyFinality,
  verifyReceipt,
  verifySegment,
} from "../../protocol/log/proof.ts";
import { encodePayload, identify } from "../../protocol/log/transaction.ts";
import { CrashingDisk } from "../../scripts/sim/crashing_disk.ts";
import { Random } from "../../scripts/sim/random.ts";
import { realCommittee } from "../support/committee.ts";

const real = realCommittee(4, { duplicateWindow: 8 });
const committee = { ...real.committee, crypto: nativeCrypto };
const open = (disk) => new Log(committee, disk, { seed: 7, sealedBlocks: 0, logger: () => {} });
const payloadOf = (keys) =>
  identify(
    nativeCrypto,
    encodePayload(keys.map((key) => ({ key: utf8(`${key}`), data: NO_BYTES }))),
  );
const keysIn = (log) =>
  new LogReader(log, { block: assert.fail, index: assert.fail }).entries(0, 1e6).map(({ key }) =>
    Number(new TextDecoder().decode(key))
  );

function certify(log, signers = [0, 1]) {
  const checkpoint = log.checkpoint();
  const hash = checkpointHash(committee, checkpoint);
  return {
    checkpoint,
    endorsements: signers.map((signer) => ({ signer, signature: real.signers[signer].sign(hash) })),
  };
}

Deno.test("the log drops exactly the ids among its last W entries, across restarts and power cuts", () => {
  const step = fc.oneof(
    fc.array(fc.nat(20), { minLength: 1, maxLength: 12 }),
    fc.constantFrom("close", "flush", "cut"),
  );
  fc.assert(
    fc.property(fc.array(step, { minLength: 20, maxLength: 60 }), fc.nat(), (steps, seed) => {
      const disk = new CrashingDisk();
      let [log, model, durable] = [open(disk), [], 0];
      steps.forEach((step, round) => {
        const origin = { epoch: 1, round, place: 0 };
        if (step === "cut") {
          keysIn(log);
          disk.losePower(new Random(seed + round));
          log = open(disk);
          assert(log.length >= durable);
          model = model.slice(0, log.length);
        } else if (step === "close") {
          log.closeEpoch(origin, 1);
          log.flush();
          log.index.flush();
          log.index.mark(log.closed);
        } else if (step === "flush") log.flush();
        else {
          log.order(origin, payloadOf(step));
          for (const key of step) if (!model.slice(-8).includes(key)) model.push(key);
        }
        if (!Array.isArray(step)) durable = model.length;
      });
      assert.deepEqual(keysIn(log), model);
      const found = log.positionsOf(payloadOf(range(21)).ids, 0);
      assert.deepEqual(found, range(21).map((key) => model.lastIndexOf(key)));
    }),
    { seed: 1, numRuns: 150 },
  );
});

Deno.test("every checkpoint proves every earlier entry", () => {
  const log = open(new CrashingDisk());
  const reader = new LogReader(log, { block: assert.fail, index: assert.fail });
  for (const round of range(19)) {
    log.order(
      { epoch: 1, round, place: 0 },
      payloadOf(range([1, 2, 33][round % 3]).map((i) => 100 * round + i)),
    );
    const certificate = certify(log);
    for (let position = 0; position < log.length; position += 5) {
      verifyFinality(committee, reader.proof(position, certificate));
    }
    verifyReceipt(committee, reader.receipt(0, certificate));
    assert.equal(verifySegment(committee, reader.segment(0, certificate)).length, round + 1);
  }
});

Deno.test("a proof is small, and fails if any part of it is changed", () => {
  const log = open(new CrashingDisk());
  const reader = new LogReader(log, { block: assert.fail, index: assert.fail });
  for (const round of range(3)) {
    log.order(
      { epoch: 1, round, place: 0 },
      payloadOf(range(8192).map((i) => 1e4 * round + i)),
    );
  }
  const certificate = certify(log);
  const proof = reader.proof(9000, certificate);
  verifyFinality(committee, proof);
  assert(encode(finalityProofCodec, proof).length < 3000);
  const { header, anchor } = proof;
  const under = (certificate) => ({ anchor: { ...anchor, certificate } });
  for (
    const changes of [
      { position: 9001 },
      { position: 9000 + 8192 },
      { id: ZERO_HASH },
      { groups: proof.groups.slice(1), id: nativeCrypto.hash([proof.groups[0]]) },
      { header: { ...header, start: header.start + 1 }, position: 9001 },
      { anchor: { ...anchor, path: [] } },
      { anchor: { ...anchor, peaks: anchor.peaks.toReversed() } },
      under(certify(log, [0])),
      under(certify(log, [0, 0])),
      under({ ...certificate, checkpoint: { ...certificate.checkpoint, length: 1 } }),
    ]
  ) {
    assert.throws(() => verifyFinality(committee, { ...proof, ...changes }), {
      name: "ProofError",
    });
  }
  assert.throws(() => verifyFinality(realCommittee(4).committee, proof), { name: "ProofError" });
  const segment = reader.segment(0, certificate);
  assert.throws(
    () => verifySegment(committee, { ...segment, blocks: segment.blocks.toSpliced(1, 1) }),
    /not a chain/,
  );
});
