// Cheap cryptography for most runs. Anyone could forge it; the simulator's liars do not.
import { nativeCrypto } from "../../host/crypto/native_crypto.ts";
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
import type { NetworkPlan } from "../../protocol/keys.ts";
import type { Random } from "./random.ts";

function coinTag(key: Uint8Array, { domain, message }: Nonce): Uint8Array {
  return bytesOfHash(nativeCrypto.hash([key, utf8(domain), message]), new Uint8Array(G1_BYTES));
}

/** What is signed is a hash already, so mixing the key in is enough. */
function signatureOf(key: Uint8Array, hash: Uint8Array): Uint8Array {
  const signature = new Uint8Array(SIGNATURE_BYTES);
  for (let i = 0; i < hash.length; i++) signature[i] = hash[i]! ^ key[i]!;
  return signature;
}

function isSignature(key: Uint8Array, hash: Uint8Array, signature: Uint8Array): boolean {
  for (let i = 0; i < SIGNATURE_BYTES; i++) {
    if (signature[i] !== (i < hash.length ? hash[i]! ^ key[i]! : 0)) return false;
  }
  return signature.length === SIGNATURE_BYTES;
}

/** A validator's public key is its secret key. */
export const standInCrypto: Crypto = {
  ...nativeCrypto,
  signer: (key) => (hash) => signatureOf(key, hash),
  verify: isSignature,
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
