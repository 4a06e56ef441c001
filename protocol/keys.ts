import { ed25519 } from "@noble/curves/ed25519.js";
import { derive, deriveScalar, G1, readScalar, scalarBytes } from "./beacon/curve.ts";
import { generateKeys } from "./beacon/threshold.ts";
import { range } from "./bytes.ts";
import {
  type CommitteeSpec,
  DEFAULT_PARAMETERS,
  faultsTolerated,
  type Member,
  type Mode,
  type Parameters,
  type SecretKeys,
} from "./committee.ts";

/** One validator's keys, from at least 32 secret random bytes. */
export function secretKeysFrom(seed: Uint8Array): SecretKeys {
  return {
    signingKey: derive("signing-key", seed).slice(0, 32),
    encryptionKey: scalarBytes(deriveScalar("encryption-key", seed)),
  };
}

export function publicKeysOf(keys: SecretKeys): Omit<Member, "nats"> {
  return {
    signingKey: ed25519.getPublicKey(keys.signingKey),
    encryptionKey: G1.BASE.multiply(readScalar(keys.encryptionKey)).toBytes(),
  };
}

export interface NetworkPlan extends Partial<Parameters> {
  readonly network: string;
  readonly mode: Mode;
  /** One address for each validator. */
  readonly nats: readonly string[];
  readonly dealer: boolean;
  readonly beaconGenesisSeconds: number;
}

/** A whole network from one seed. Whoever holds the seed holds every key. */
export function generateNetwork(
  { nats, dealer, ...plan }: NetworkPlan,
  seed: Uint8Array,
): { spec: CommitteeSpec; keys: SecretKeys[] } {
  const size = nats.length;
  const dealt = dealer
    ? generateKeys(size, faultsTolerated(size), derive("dealer", seed))
    : undefined;
  const keys = range(size).map((i) => ({
    ...secretKeysFrom(derive("validator", seed, Uint8Array.of(i))),
    dealtShare: dealt?.tossingKeys[i],
  }));
  const members = keys.map((secret, i) => ({ ...publicKeysOf(secret), nats: nats[i]! }));
  return { spec: { ...DEFAULT_PARAMETERS, ...plan, members, dealt: dealt?.commitment }, keys };
}
