import { type Hash, KiB, MiB, toHex, utf8 } from "./bytes.ts";
import * as c from "./codec.ts";
import { type Crypto, portableCrypto } from "./crypto.ts";

export const MAX_VALIDATORS = 64;
/** A unit's payload limit. With its envelope it stays below NATS's default 1 MB `max_payload`. */
export const MAX_PAYLOAD_BYTES: number = 512 * KiB;
/** A unit's notes have limits of their own, so that a full queue never holds them up. */
export const MAX_NOTES = 256;
export const MAX_NOTES_BYTES: number = 32 * KiB;
export const G1_BYTES = 48;
export const G2_BYTES = 96;

export type Mode = "quick" | "rbc";
/** Protocol 2 adds agreed time, notes and an earlier head. */
export type Protocol = 1 | 2;

export const protocolCodec: c.Codec<Protocol> = c.mapped(
  c.uint(1),
  (above) => (above + 1) as Protocol,
  (protocol) => protocol - 1,
);

/** A validator's public half. */
export interface Member {
  /** Ed25519. */
  readonly signingKey: Uint8Array;
  /** A point of BLS12-381's G1, to which key boxes are encrypted. */
  readonly encryptionKey: Uint8Array;
  /** Where its outbox lives. The committee's hash leaves it out, so that a server can move. */
  readonly nats: string;
  /** If it runs that server itself. The hash leaves this out too. */
  readonly server?: {
    /** The certificate under which its server's are issued: DER in base64. */
    readonly authority: string;
    /** The public nkey with which it logs in to the others' servers. */
    readonly visitorKey: string;
  } | undefined;
}

/** The rules that all validators must share. */
export interface Parameters {
  /** An epoch ends with its head number `epochRounds`, at the latest. */
  readonly epochRounds: number;
  /** It ends earlier once it has ordered this much; see `weightOf`. */
  readonly epochBytes: number;
  readonly maxTransactionBytes: number;
  /** The log drops an id that is among this many latest entries. */
  readonly duplicateWindow: number;
  readonly beaconPeriodSeconds: number;
}

export const DEFAULT_PARAMETERS: Parameters = {
  epochRounds: 1000,
  epochBytes: 64 * MiB,
  maxTransactionBytes: 256 * KiB,
  duplicateWindow: 2 ** 20,
  beaconPeriodSeconds: 3,
};

/** What a committee file says. */
export interface CommitteeSpec extends Parameters {
  readonly network: string;
  readonly mode: Mode;
  readonly members: readonly Member[];
  /** Unix time of the timed beacon's round 1. */
  readonly beaconGenesisSeconds: number;
  /** A trusted dealer's commitment (f+1 points of G2). Without one, epoch 0 makes the keys. */
  readonly dealt: readonly Uint8Array[] | undefined;
}

/** A committee, with all that follows from its file. */
export interface Committee extends CommitteeSpec {
  readonly size: number;
  /** How many liars it tolerates. */
  readonly f: number;
  readonly quorum: number;
  readonly firstEpoch: number;
  /** Its file says 1. An epoch's committee has that epoch's, and a validator's the first epoch's. */
  readonly protocol: Protocol;
  readonly hash: Hash;
  readonly hashBytes: Uint8Array;
  readonly crypto: Crypto;
}

/** A validator's secret half. */
export interface SecretKeys {
  readonly signingKey: Uint8Array;
  readonly encryptionKey: Uint8Array;
  /** Its tossing key, where a dealer gave it one. */
  readonly dealtShare?: Uint8Array | undefined;
}

export const indexCodec: c.Codec<number> = c.uint(MAX_VALIDATORS - 1);
const specCodec = c.struct<
  Omit<CommitteeSpec, "members"> & { members: readonly Omit<Member, "nats" | "server">[] }
>({
  network: c.text(64),
  mode: c.oneOf("quick", "rbc"),
  members: c.list(
    c.struct({ signingKey: c.fixed(32), encryptionKey: c.fixed(G1_BYTES) }),
    MAX_VALIDATORS,
  ),
  epochRounds: c.u32,
  epochBytes: c.natural,
  maxTransactionBytes: c.u32,
  duplicateWindow: c.u32,
  beaconPeriodSeconds: c.u32,
  beaconGenesisSeconds: c.natural,
  dealt: c.optional(c.list(c.fixed(G2_BYTES), MAX_VALIDATORS)),
});

export function faultsTolerated(size: number): number {
  return Math.floor((size - 1) / 3);
}

export function makeCommittee(spec: CommitteeSpec, crypto: Crypto = portableCrypto): Committee {
  const size = spec.members.length;
  const f = faultsTolerated(size);
  const hashBytes = crypto.sha256([utf8("aleph/1/committee\0"), c.encode(specCodec, spec)]);
  const firstEpoch = spec.dealt ? 1 : 0;
  const hash = toHex(hashBytes);
  return { ...spec, size, f, quorum: size - f, firstEpoch, protocol: 1, hash, hashBytes, crypto };
}
