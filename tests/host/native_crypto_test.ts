import assert from "node:assert/strict";
import { ed25519, ED25519_TORSION_SUBGROUP } from "@noble/curves/ed25519.js";
import { bytesToNumberLE, numberToBytesLE } from "@noble/curves/utils.js";
import fc from "fast-check";
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
import { concat, fromHex, utf8 } from "../../protocol/bytes.ts";
import { portableCrypto } from "../../protocol/crypto.ts";

const bytes = fc.uint8Array({ maxLength: 300, size: "max" });

Deno.test("native hashes equal the reference", () => {
  fc.assert(
    fc.property(fc.array(bytes, { maxLength: 6 }), (parts) => {
      const bounds = parts.reduce((ends, part) => [...ends, ends.at(-1) + part.length], [0]);
      for (const name of ["sha256", "hash", "crc32"]) {
        assert.deepEqual(nativeCrypto[name](parts), portableCrypto[name](parts));
      }
      const shifted = concat([Uint8Array.of(1), ...parts]).subarray(1);
      assert.deepEqual(
        nativeCrypto.sha256Each(shifted, bounds),
        portableCrypto.sha256Each(shifted, bounds),
      );
    }),
    { seed: 1 },
  );
});

Deno.test("native signatures equal the reference, and a changed bit fails both", () => {
  const secret = fc.uint8Array({ minLength: 32, maxLength: 32 });
  fc.assert(
    fc.property(secret, bytes, fc.nat(511), (secretKey, message, bit) => {
      const key = ed25519.getPublicKey(secretKey);
      const signature = nativeCrypto.signer(secretKey)(message);
      assert.deepEqual(signature, portableCrypto.signer(secretKey)(message));
      assert.equal(nativeCrypto.verify(key, message, signature), true);
      const changed = signature.with(bit >> 3, signature[bit >> 3] ^ 1 << (bit & 7));
      assert.equal(nativeCrypto.verify(key, message, changed), false);
      assert.equal(nativeCrypto.verify(key, message, signature.subarray(1)), false);
      assert.equal(nativeCrypto.verify(key.subarray(1), message, signature), false);
    }),
    { seed: 1, numRuns: 40 },
  );
});

Deno.test("native verification follows ZIP-215 on its edge cases", () => {
  const { Fp, Fn } = ed25519.Point;
  const message = utf8("edge");
  // Points of small order, also with y not reduced or with the sign of a zero x set.
  const points = [
    ...ED25519_TORSION_SUBGROUP.map((hex) => fromHex(hex)),
    ...[0n, 1n].map((y) => numberToBytesLE(Fp.ORDER + y, 32)),
    ...[1n, Fp.ORDER - 1n, Fp.ORDER, Fp.ORDER + 1n].map((y) => numberToBytesLE(y + 2n ** 255n, 32)),
  ];
  for (const key of points) {
    for (const r of points) {
      assert.equal(nativeCrypto.verify(key, message, concat([r, new Uint8Array(32)])), true);
    }
  }
  const secretKey = new Uint8Array(32).fill(7);
  const signature = ed25519.sign(message, secretKey);
  const unreduced = numberToBytesLE(bytesToNumberLE(signature.subarray(32)) + Fn.ORDER, 32);
  const stretched = concat([signature.subarray(0, 32), unreduced]);
  for (const crypto of [nativeCrypto, portableCrypto]) {
    assert.equal(crypto.verify(ed25519.getPublicKey(secretKey), message, stretched), false);
  }
});
