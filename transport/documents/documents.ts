// Small JSON documents that prove a claim to anyone who holds the committee file. The readable
// fields are the claim, and `proof` bears it out, in base64.
import * as z from "zod";
import type { LogHolder, Validator } from "../../actors/api.ts";
import { keyBoxesCodec } from "../../protocol/beacon/key_box.ts";
import { randomnessOf, tossNonce } from "../../protocol/beacon/nonce.ts";
import { sumCommitments, verifySignature } from "../../protocol/beacon/threshold.ts";
import { fromHex, toHex } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import { type Committee, committeeAt } from "../../protocol/committee.ts";
import { type ForkProof, forkProofCodec, verifyFork } from "../../protocol/dag/fork.ts";
import { creatorOf } from "../../protocol/dag/unit.ts";
import { DecodeError, present, ProofError } from "../../protocol/errors.ts";
import type { BlockHeader } from "../../protocol/log/block.ts";
import {
  type FinalityProof,
  finalityProofCodec,
  type Segment,
  segmentCodec,
  verifyFinality,
  verifySegment,
} from "../../protocol/log/proof.ts";
import { timeProofCodec, verifyTime } from "../../protocol/log/time_proof.ts";
import { checkSchema } from "../../protocol/schema_faults.ts";
import { committeeFor, handoversFor } from "./carried_handovers.ts";
import { pack, unpack } from "./packed.ts";
import type { Document, EvidenceDocument, ProofDocument, TossDocument } from "./types.ts";

export type { Document, EvidenceDocument, ProofDocument, TossDocument };

/** A schema for this many bytes in hex of either case. It gives lower case. */
export function hexSchema(bytes: number): z.ZodString {
  const digits = 2 * bytes;
  return z.string().regex(RegExp(`^[0-9a-f]{${digits}}$`, "i"), `must be ${digits} hex digits`)
    .toLowerCase();
}

const [hash, natural, proof] = [hexSchema(32), z.int().min(0), z.base64("must be base64")];
const common = { committee: hash, handovers: z.array(proof).optional() };
const entry = { ...common, position: natural, id: hash };
const documentSchema: z.ZodType<Document> = z.discriminatedUnion("format", [
  z.object({
    format: z.literal("aleph-proof/1"),
    ...entry,
    proof,
    time: natural.optional(),
    timeProof: proof.optional(),
  }),
  z.object({
    format: z.literal("aleph-toss/1"),
    ...entry,
    value: hash,
    signature: hexSchema(48),
    proof: proof.optional(),
  }),
  z.object({
    format: z.literal("aleph-evidence/1"),
    ...common,
    forks: z.array(z.object({ forker: natural, epoch: natural, round: natural, proof })),
  }),
], { error: "must be aleph-proof/1, aleph-toss/1 or aleph-evidence/1" });

export function proofDocument(committee: Committee, finality: FinalityProof): ProofDocument {
  const { position, id } = finality;
  const proof = pack(finalityProofCodec, finality);
  const handovers = handoversFor(committee, finality.anchor.certificate.checkpoint.epoch);
  return { format: "aleph-proof/1", committee: committee.hash, position, id, proof, ...handovers };
}

/** Asks for a proof that covers the entry's time. */
export function proofDocumentOf(holder: LogHolder, position: number): ProofDocument {
  const { committee } = holder;
  const [finality, shown] = [holder.proof(position), holder.timeProof(position)];
  const time = verifyTime(committee, finality.header, finality.anchor, shown);
  const timeProof = pack(timeProofCodec, shown);
  return { ...proofDocument(committee, finality), ...time !== undefined && { time }, timeProof };
}

/** The header of the block that holds a verified document's entry. */
export function headerOf(document: ProofDocument): BlockHeader {
  return unpack(finalityProofCodec, document.proof).header;
}

/** Of a verified document. */
export function finalityOf(document: ProofDocument): FinalityProof {
  return unpack(finalityProofCodec, document.proof);
}

/** Gives a verified proof or toss the handovers that it needs, in the place of any that it has. */
export function withOwnHandovers<T extends ProofDocument | TossDocument>(
  committee: Committee,
  document: T,
): T {
  const { handovers: _, ...bare } = document;
  const { format, proof } = document;
  if (!committee.origin || !proof || (format === "aleph-toss/1" && committee.dealt)) {
    return bare as T;
  }
  const { anchor } = format === "aleph-proof/1"
    ? unpack(finalityProofCodec, proof)
    : unpack(segmentCodec, proof);
  return { ...bare, ...handoversFor(committee, anchor.certificate.checkpoint.epoch) } as T;
}

/** Asks a validator for a toss. */
export async function tossDocumentOf(
  validator: Validator,
  position: number,
): Promise<TossDocument> {
  const { id, signature } = await validator.toss(position);
  const { committee } = validator;
  return withOwnHandovers<TossDocument>(committee, {
    format: "aleph-toss/1",
    committee: committee.hash,
    position,
    id,
    value: toHex(randomnessOf(committee, signature)),
    signature: toHex(signature),
    proof: committee.dealt ? undefined : pack(segmentCodec, validator.setupSegment()),
  });
}

export function evidenceDocument(
  committee: Committee,
  proofs: readonly ForkProof[],
): EvidenceDocument {
  const forks = proofs.map((fork) => {
    const { header, header: { epoch, round } } = fork.first;
    const forker = present(creatorOf(committee, header), "a forker is a member");
    return { forker, epoch, round, proof: pack(forkProofCodec, fork) };
  });
  const handovers = handoversFor(committee, Math.max(0, ...forks.map(({ epoch }) => epoch)));
  return { format: "aleph-evidence/1", committee: committee.hash, forks, ...handovers };
}

/** The group key that the certified result of setup stands for. */
export function groupKeyOf(committee: Committee, setup: Segment): Uint8Array {
  const { header, body } = verifySegment(committee, setup)[0]!;
  if (header.height !== 0 || header.epoch !== 0 || header.count !== 0) {
    throw new ProofError("the block is not the result of setup");
  }
  return sumCommitments(c.decode(keyBoxesCodec, body).map((box) => box.commitment.slice(0, 1)))[0]!;
}

function verifyProof(committee: Committee, document: ProofDocument): void {
  const finality = unpack(finalityProofCodec, document.proof);
  if (finality.position !== document.position || finality.id !== document.id) {
    throw new ProofError("the proof is for another position or id than the document names");
  }
  verifyFinality(committee, finality);
  const time = document.timeProof === undefined ? undefined : verifyTime(
    committee,
    finality.header,
    finality.anchor,
    unpack(timeProofCodec, document.timeProof),
  );
  if (time !== document.time) throw new ProofError('"time" is not what "timeProof" shows');
}

function verifyToss(committee: Committee, toss: TossDocument): void {
  const key = committee.dealt?.[0] ?? groupKeyOf(committee, unpack(segmentCodec, toss.proof ?? ""));
  const signature = fromHex(toss.signature);
  if (!verifySignature(key, tossNonce(committee, toss.position, toss.id), signature)) {
    throw new ProofError("the signature is not the committee's toss of that entry");
  }
  if (toHex(randomnessOf(committee, signature)) !== toss.value) {
    throw new ProofError("the value is not the hash of the signature");
  }
}

function verifyEvidence(committee: Committee, { forks }: EvidenceDocument): void {
  for (const { forker, epoch, round, proof } of forks) {
    const fork = unpack(forkProofCodec, proof);
    const { header } = fork.first;
    verifyFork(committeeAt(committee, header.epoch), fork);
    if (
      creatorOf(committee, header) !== forker || header.epoch !== epoch || header.round !== round
    ) {
      throw new ProofError("a proof is of another fork than the document names");
    }
  }
}

/** Gives the document if all that it claims holds. Else it throws a `DecodeError` or `ProofError`. */
export function verifyDocument(known: Committee, json: unknown): Document {
  const parsed = checkSchema(documentSchema, json);
  if ("faults" in parsed) throw new DecodeError(parsed.faults);
  const document = parsed.value;
  if (document.committee !== known.hash) {
    throw new ProofError(`it is from committee ${document.committee}, not ${known.hash}`);
  }
  const committee = committeeFor(known, document.handovers);
  if (document.format === "aleph-proof/1") verifyProof(committee, document);
  else if (document.format === "aleph-toss/1") verifyToss(committee, document);
  else verifyEvidence(committee, document);
  return document;
}
