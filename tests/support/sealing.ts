// What someone can make of a sealed transaction that is not theirs.
import { ed25519 } from "@noble/curves/ed25519.js";
import { utf8 } from "../../protocol/bytes.ts";
import { decode, encode } from "../../protocol/codec.ts";
import { seal } from "../../protocol/sealed/cipher.ts";
import { sealedCodec, writeSealed } from "../../protocol/sealed/format.ts";

const OWN_SECRET = new Uint8Array(32).fill(9);

export function sealedText(committee, text: string, key = text, groupKey = committee.dealt[0]) {
  const transaction = { key: utf8(key), data: utf8(text) };
  return { ...transaction, data: seal(committee, groupKey, transaction, new Uint8Array(32)) };
}

/** These are not sealed at all. */
export function unsealedCopies(committee, { key, data }) {
  const parts = decode(sealedCodec, data);
  const other = decode(sealedCodec, sealedText(committee, "other").data);
  const changed = (changes) => ({ key, data: encode(sealedCodec, { ...parts, ...changes }) });
  return {
    "a copied identity": changed({ ...other, oneTimeKey: parts.oneTimeKey }),
    "a copied identity, signed with another key": {
      key,
      data: writeSealed(committee, key, parts, OWN_SECRET),
    },
    "a changed ciphertext": changed({ ciphertext: parts.ciphertext.map((it) => it ^ 1) }),
    "another transaction key": { key: utf8("another"), data },
    "junk behind the prefix": { key, data: data.slice().fill(7, 15) },
    "plain text": { key, data: utf8("hello") },
  };
}

/** These are sealed to an identity of the copier's own, and have no plaintext. */
export function emptyCopies(committee, { key, data }) {
  const parts = { ...decode(sealedCodec, data), oneTimeKey: ed25519.getPublicKey(OWN_SECRET) };
  const signed = (changes) => ({
    key,
    data: writeSealed(committee, key, { ...parts, ...changes }, OWN_SECRET),
  });
  return {
    "the ciphertext under another identity": signed({}),
    "an ephemeral key that is no point": signed({ ephemeralKey: new Uint8Array(96).fill(0x8f) }),
    "the ephemeral key at infinity": signed({ ephemeralKey: new Uint8Array(96).with(0, 0xc0) }),
  };
}
