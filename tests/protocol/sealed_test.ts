import assert from "node:assert/strict";
import { ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE, numberToBytesLE } from "@noble/curves/utils.js";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { sealedNonce } from "../../protocol/beacon/nonce.ts";
import { combineShares, createShares } from "../../protocol/beacon/threshold.ts";
import { concat, toHex, utf8 } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { decrypt, seal } from "../../protocol/sealed/cipher.ts";
import { readSealed, sealedCodec, SEALING_BYTES } from "../../protocol/sealed/format.ts";
import { realCommittee } from "../support/committee.ts";
import { emptyCopies, sealedText, unsealedCopies } from "../support/sealing.ts";

const { committee, keys } = realCommittee();
const readers = [committee, { ...committee, crypto: nativeCrypto }];
const bid = sealedText(committee, "I bid 7");

function open(transaction, ranks = [0, 1]) {
  const sealed = readSealed(committee, transaction);
  const nonce = sealedNonce(committee, sealed.oneTimeKey);
  const shares = ranks.map((index) => ({
    index,
    points: createShares([keys[index].dealtShare], nonce)[0],
  }));
  return decrypt(committee, sealed, combineShares(committee.dealt, nonce, shares).signature);
}

Deno.test("sealed: any f+1 shares give the plaintext, and the format stays what it is", () => {
  for (const ranks of [[0, 1], [3, 2]]) assert.deepEqual(open(bid, ranks), utf8("I bid 7"));
  assert.deepEqual(open(sealedText(committee, "")), utf8(""));
  assert.equal(bid.data.length, 7 + SEALING_BYTES);
  // Another pairing or another order of its bytes, after an upgrade, would lock every old entry.
  assert.equal(
    nativeCrypto.hash([bid.data]),
    "1cd1aace7eed41932f62465469a38139426df82e67a934479b34c093b7084c1f",
  );
});

Deno.test("sealed: a seed gives one transaction the same bytes, and no two the same identity", () => {
  assert.deepEqual(sealedText(committee, "I bid 7"), bid);
  const plain = { key: bid.key, data: utf8("I bid 7") };
  const all = [
    bid.data,
    sealedText(committee, "I bid 7", "another key").data,
    sealedText(committee, "I bid 8", "I bid 7").data,
    seal(committee, committee.dealt[0], plain, new Uint8Array(32).fill(1)),
  ].map((data) => decode(sealedCodec, data));
  assert.equal(new Set(all.flatMap((it) => [it.oneTimeKey, it.ephemeralKey].map(toHex))).size, 8);
});

Deno.test("sealed: no copy is sealed to the same identity, and none under another has a plaintext", () => {
  for (const [name, copy] of Object.entries(unsealedCopies(committee, bid))) {
    for (const reader of readers) assert.equal(readSealed(reader, copy), undefined, name);
  }
  for (const [name, copy] of Object.entries(emptyCopies(committee, bid))) {
    assert.equal(open(copy), undefined, name);
  }
  assert.equal(readSealed(realCommittee(4, { network: "other" }).committee, bid), undefined);
});

Deno.test("sealed: every reader refuses a second form of the signature, and a key that anyone can sign for", () => {
  const parts = decode(sealedCodec, bid.data);
  const unreduced = bytesToNumberLE(parts.signature.subarray(32)) + ed25519.Point.Fn.ORDER;
  const zero = ed25519.Point.ZERO.toBytes();
  const forAnyMessage = concat([zero, new Uint8Array(32)]);
  // The neutral point, a point of order 4, and the neutral point with its y unreduced.
  const weakKeys = [zero, new Uint8Array(32), numberToBytesLE(2n ** 255n - 18n, 32)];
  for (const reader of readers) {
    assert(readSealed(reader, bid));
    assert(weakKeys.every((key) => reader.crypto.verify(key, bid.key, forAnyMessage)));
    for (
      const changes of [
        { signature: concat([parts.signature.subarray(0, 32), numberToBytesLE(unreduced, 32)]) },
        ...weakKeys.map((oneTimeKey) => ({ oneTimeKey, signature: forAnyMessage })),
      ]
    ) {
      const data = encode(sealedCodec, { ...parts, ...changes });
      assert.equal(readSealed(reader, { ...bid, data }), undefined);
    }
  }
});
