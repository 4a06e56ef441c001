import { type Hash, NO_BYTES } from "../bytes.ts";
import * as c from "../codec.ts";
import {
  type Committee,
  committeeAt,
  G1_BYTES,
  indexCodec,
  MAX_NOTES_BYTES,
  MAX_PAYLOAD_BYTES,
  MAX_VALIDATORS,
  type Protocol,
} from "../committee.ts";
import { DecodeError, ProofError } from "../errors.ts";
import { type Identified, identify, parsePayload, weightOf } from "../log/transaction.ts";
import { digest, isSignedBy, signatureCodec, type Signer } from "../signing.ts";
import { clockOf, timeCodec } from "../time.ts";

/** All that a unit's hash covers. */
export interface UnitHeader {
  readonly epoch: number;
  readonly creator: number;
  readonly round: number;
  /** For each creator, how many rounds below this unit its parent is; 0 for none. */
  readonly parentDistances: readonly number[];
  readonly controlHash: Hash;
  /** The creator's share of this round's secret or, in round 0, its consent to protocol 2. */
  readonly share: Uint8Array | undefined;
  /** The SHA-256 of its transactions' ids or, in setup, of the payload itself. */
  readonly payloadDigest: Hash;
  /** The creator's clock, in Unix time. A unit of protocol 2 has it, and one of protocol 1 does not. */
  readonly clockMs: number | undefined;
  /** The SHA-256 of its notes, if it has any. Only protocol 2 has notes. */
  readonly notesDigest: Hash | undefined;
}

export interface SignedHeader {
  readonly header: UnitHeader;
  readonly signature: Uint8Array;
}

/** A unit as it arrives. */
export interface UncheckedUnit extends SignedHeader {
  readonly payload: Uint8Array;
  /** There if the header has their digest. What is no note among them counts for nothing. */
  readonly notes?: Uint8Array | undefined;
}

/** A unit that is valid as far as can be told without its parents. */
export interface VerifiedUnit extends UncheckedUnit {
  readonly hash: Hash;
  /** What its transactions add towards the epoch's limit; 0 if it holds none. */
  readonly weight: number;
  /** Its payload with the ids, where making or checking it has given those. */
  readonly transactions?: Identified | undefined;
}

/** A unit's place in the DAG. Only a fork puts two units in one. */
export interface Slot {
  readonly creator: number;
  readonly round: number;
}

const placeCodec = c.struct<
  Pick<UnitHeader, keyof Slot | "epoch" | "parentDistances" | "controlHash">
>({
  epoch: c.u32,
  creator: indexCodec,
  round: c.u32,
  parentDistances: c.list(c.u32, MAX_VALIDATORS),
  controlHash: c.hash,
});
const shareCodec = c.fixed(G1_BYTES);
const [SHARE, CLOCK, NOTES] = [1, 2, 4];
const flagsCodec = c.uint(SHARE | CLOCK | NOTES);

/** Flags say which fields follow. Protocol 1 has the first alone, so one codec reads both. */
export const unitHeaderCodec: c.Codec<UnitHeader> = {
  write(writer, header): void {
    const { share, clockMs, notesDigest } = header;
    placeCodec.write(writer, header);
    flagsCodec.write(
      writer,
      (share ? SHARE : 0) | (clockMs === undefined ? 0 : CLOCK) | (notesDigest ? NOTES : 0),
    );
    if (share) shareCodec.write(writer, share);
    c.hash.write(writer, header.payloadDigest);
    if (clockMs !== undefined) timeCodec.write(writer, clockMs);
    if (notesDigest) c.hash.write(writer, notesDigest);
  },
  read(reader): UnitHeader {
    const { epoch, creator, round, parentDistances, controlHash } = placeCodec.read(reader);
    const flags = flagsCodec.read(reader);
    if (flags & NOTES && !(flags & CLOCK)) throw new DecodeError("protocol 1 has no notes");
    return {
      epoch,
      creator,
      round,
      parentDistances,
      controlHash,
      share: flags & SHARE ? shareCodec.read(reader) : undefined,
      payloadDigest: c.hash.read(reader),
      clockMs: flags & CLOCK ? timeCodec.read(reader) : undefined,
      notesDigest: flags & NOTES ? c.hash.read(reader) : undefined,
    };
  },
};

export const signedHeaderFields: c.Fields<SignedHeader> = {
  header: unitHeaderCodec,
  signature: signatureCodec,
};
export const signedHeaderCodec: c.Codec<SignedHeader> = c.struct<SignedHeader>(signedHeaderFields);
const withoutNotesCodec = c.struct<Omit<UncheckedUnit, "notes">>({
  ...signedHeaderFields,
  payload: c.attachment(MAX_PAYLOAD_BYTES),
});
const carriedNotesCodec = c.attachment(MAX_NOTES_BYTES);
export const unitCodec: c.Codec<UncheckedUnit> = {
  write(writer, unit): void {
    withoutNotesCodec.write(writer, unit);
    if (unit.header.notesDigest) carriedNotesCodec.write(writer, unit.notes ?? NO_BYTES);
  },
  read(reader): UncheckedUnit {
    const unit = withoutNotesCodec.read(reader);
    return unit.header.notesDigest ? { ...unit, notes: carriedNotesCodec.read(reader) } : unit;
  },
};
export const parentHashesCodec: c.Codec<readonly Hash[]> = c.list(c.hash, MAX_VALIDATORS);

/** The longest encoding of a unit. All must agree on it, so protocol 1 keeps its own. */
export function maxUnitBytes(protocol: Protocol): number {
  return MAX_PAYLOAD_BYTES + 1024 + (protocol === 1 ? 0 : MAX_NOTES_BYTES);
}

export function protocolOf({ clockMs }: UnitHeader): Protocol {
  return clockMs === undefined ? 1 : 2;
}

export function unitHash(committee: Committee, header: UnitHeader): Hash {
  return digest(committee, "unit", unitHeaderCodec, header, protocolOf(header));
}

/** The parents' hashes go in by ascending creator. */
function controlHashOf(committee: Committee, parents: readonly Hash[]): Hash {
  return digest(committee, "parents", parentHashesCodec, parents);
}

export function parentSlots({ round, parentDistances }: UnitHeader): Slot[] {
  const slots: Slot[] = [];
  parentDistances.forEach((distance, creator) => {
    if (distance > 0) slots.push({ creator, round: round - distance });
  });
  return slots;
}

/** Whether these are the hashes of the header's parents, one for each slot. */
export function areParentsOf(
  committee: Committee,
  header: UnitHeader,
  parents: readonly Hash[],
): boolean {
  return parents.length === parentSlots(header).length &&
    controlHashOf(committee, parents) === header.controlHash;
}

function hasValidShape(committee: Committee, header: UnitHeader): boolean {
  const { creator, round, parentDistances: distances } = header;
  if (creator >= committee.size || distances.length !== committee.size) return false;
  if (distances.some((distance) => distance > round)) return false;
  if (round === 0) return areParentsOf(committee, header, []);
  return distances[creator] === 1 &&
    distances.filter((distance) => distance === 1).length >= committee.quorum;
}

/** Takes a unit on trust: one of our own making, or from our own disk. */
export function trustUnit(committee: Committee, unit: UncheckedUnit): VerifiedUnit {
  const { header, signature, payload, notes } = unit;
  const weight = header.epoch === 0 ? 0 : weightOf(parsePayload(committee, payload));
  return { header, signature, payload, notes, weight, hash: unitHash(committee, header) };
}

interface OpenPayload {
  readonly payload: Uint8Array;
  readonly payloadDigest: Hash;
  readonly weight: number;
  readonly transactions: Identified | undefined;
}

/** The log needs the ids anyway, so a digest over them hashes each transaction only once. */
export function openPayload(
  committee: Committee,
  epoch: number,
  given: UnitDraft["payload"],
): OpenPayload {
  const { crypto } = committee;
  const payload = "ids" in given ? given.bytes : given;
  if (epoch === 0) {
    return { payload, payloadDigest: crypto.hash([payload]), weight: 0, transactions: undefined };
  }
  const transactions = "ids" in given ? given : identify(crypto, parsePayload(committee, payload));
  const payloadDigest = crypto.hash([transactions.ids]);
  return { payload, payloadDigest, weight: weightOf(transactions), transactions };
}

/** Its creator's number. `committee` may be a later one than the unit's. */
export function creatorOf(
  committee: Committee,
  { epoch, creator }: UnitHeader,
): number | undefined {
  return committeeAt(committee, epoch).numbers[creator];
}

/** A unit's signature may stand for its envelope's too, and is still checked only once. */
const checkedSignatures = new WeakMap<Uint8Array, Hash>();

/** The unit's hash, if its creator has signed it. */
export function authenticHash(
  committee: Committee,
  { header, signature }: SignedHeader,
): Hash | undefined {
  const hash = unitHash(committee, header);
  if (checkedSignatures.get(signature) === hash) return hash;
  if (!isSignedBy(committee, hash, { signer: header.creator, signature })) return undefined;
  checkedSignatures.set(signature, hash);
  return hash;
}

export function verifyUnit(committee: Committee, unchecked: UncheckedUnit): VerifiedUnit {
  const { header, signature, payload, notes } = unchecked;
  if (protocolOf(header) !== committee.protocol) {
    throw new ProofError("a unit is of another protocol");
  }
  if (!hasValidShape(committee, header)) throw new ProofError("a unit's parents break the rules");
  const hash = authenticHash(committee, unchecked);
  if (!hash) throw new ProofError("a unit is not signed by its creator");
  const { payloadDigest, weight, transactions } = openPayload(committee, header.epoch, payload);
  if (payloadDigest !== header.payloadDigest) {
    throw new ProofError("a unit's payload is not the one it names");
  }
  if ((notes && committee.crypto.hash([notes])) !== header.notesDigest) {
    throw new ProofError("a unit's notes are not the ones it names");
  }
  return { header, signature, payload, notes, weight, hash, transactions };
}

export interface UnitDraft {
  readonly epoch: number;
  readonly round: number;
  /** By ascending creator. */
  readonly parents: readonly (Slot & { readonly hash: Hash })[];
  readonly share: Uint8Array | undefined;
  readonly payload: Uint8Array | Identified;
  /** These two are left out under protocol 1. */
  readonly nowMs?: number;
  readonly notes?: Uint8Array | undefined;
}

export function createUnit(committee: Committee, signer: Signer, draft: UnitDraft): VerifiedUnit {
  const { epoch, round, parents, share, nowMs = 0 } = draft;
  const notes = committee.protocol === 1 ? undefined : draft.notes;
  const { payload, payloadDigest, weight, transactions } = openPayload(
    committee,
    epoch,
    draft.payload,
  );
  const parentDistances = new Array<number>(committee.size).fill(0);
  for (const parent of parents) parentDistances[parent.creator] = round - parent.round;
  const header: UnitHeader = {
    epoch,
    creator: signer.index,
    round,
    parentDistances,
    controlHash: controlHashOf(committee, parents.map((parent) => parent.hash)),
    share,
    payloadDigest,
    clockMs: committee.protocol === 1 ? undefined : clockOf(nowMs),
    notesDigest: notes && committee.crypto.hash([notes]),
  };
  const hash = unitHash(committee, header);
  return { header, signature: signer.sign(hash), payload, notes, weight, hash, transactions };
}
