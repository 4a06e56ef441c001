// Cheap cryptography for most runs. Anyone could forge it; the simulator's liars do not.
import { nativeCrypto } from "../../host/native_crypto.ts";
import { type BlsFunctions, blsFunctions } from "../../protocol/beacon/bls.ts";
import type { Nonce } from "../../protocol/beacon/nonce.ts";
import { bytesOfHash, equalBytes, range, utf8 } from "../../protocol/bytes.ts";
import {
  type CommitteeSpec,
  DEFAULT_PARAMETERS,
  faultsTolerated,
  G1_BYTES,
  G2_BYTES,
  type SecretKeys,
} from "../../protocol/committee.ts";
import { type Crypto, SIGNATURE_BYTES } from "../../protocol/crypto.ts";
import { Writer } from "../../protocol/cursor.ts";
import type { NetworkPlan } from "../../protocol/keys.ts";
import type { Random } from "./random.ts";

function tag(length: number, parts: readonly Uint8Array[]): Uint8Array {
  const writer = new Writer();
  for (const part of parts) writer.raw(part);
  return bytesOfHash(nativeCrypto.hash(writer.parts()), new Uint8Array(length));
}

function coinTag(key: Uint8Array, { domain, message }: Nonce): Uint8Array {
  return tag(G1_BYTES, [key, utf8(domain), message]);
}

/** A validator's public key is its secret key. */
export const standInCrypto: Crypto = {
  ...nativeCrypto,
  signer: (key) => (message) => tag(SIGNATURE_BYTES, [key, message]),
  verify: (key, message, signature) => equalBytes(tag(SIGNATURE_BYTES, [key, message]), signature),
};

/** A validator's tossing key is its index. Setup has no stand-in. */
export const standInBls: BlsFunctions = {
  ...blsFunctions,
  createShares: (keys, nonce) => keys.map((key) => coinTag(key, nonce)),
  verifySignature: (key, nonce, signature) => equalBytes(coinTag(key, nonce), signature),
  combineShares(commitment, nonce, shares): ReturnType<BlsFunctions["combineShares"]> {
    const bad = range(shares.length).filter((place) =>
      !equalBytes(shares[place]!.points, coinTag(Uint8Array.of(shares[place]!.index), nonce))
    );
    const good = new Set(shares.filter((_, place) => !bad.includes(place)).map((it) => it.index));
    return {
      signature: good.size >= commitment.length ? coinTag(commitment[0]!, nonce) : undefined,
      bad,
    };
  },
};

export function standInNetwork(
  { nats, dealer: _always, ...plan }: NetworkPlan,
  random: Random,
): { spec: CommitteeSpec; keys: SecretKeys[] } {
  const keys = nats.map((_, i) => ({
    signingKey: random.bytes(32),
    encryptionKey: new Uint8Array(G1_BYTES),
    dealtShare: Uint8Array.of(i),
  }));
  const members = keys.map((key) => ({ ...key, nats: "" }));
  const dealt = range(faultsTolerated(nats.length) + 1).map(() => random.bytes(G2_BYTES));
  return { spec: { ...DEFAULT_PARAMETERS, ...plan, members, dealt }, keys };
}
