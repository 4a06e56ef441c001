import { MAX_ENVELOPE_BYTES } from "../../actors/ports.ts";
import { KiB } from "../../protocol/bytes.ts";
import { handoverCodec, handoversOf } from "../../protocol/change/handover.ts";
import { encode } from "../../protocol/codec.ts";
import type { Committee, Handover } from "../../protocol/committee.ts";
import { answerCodec, MAX_HANDOVERS } from "./messages.ts";

/** The largest handover fits. */
const ANSWER_BYTES = 128 * KiB;

function nextHandovers(committee: Committee, known: number): Handover[] {
  let room = ANSWER_BYTES;
  return handoversOf(committee, known).slice(0, MAX_HANDOVERS)
    .filter((handover) => (room -= encode(handoverCodec, handover).length) >= 0);
}

/** The first of those that an asker lacks, as many as one answer holds. */
export function handoversAnswer(committee: Committee, known: number): Uint8Array {
  const handovers = nextHandovers(committee, known);
  return encode(answerCodec, { type: "handovers", handovers, outcome: undefined });
}

/** A submission's answer behind all the handovers that it may rest on, if those fit. */
export function withHandovers(
  committee: Committee,
  known: number,
  outcome: Uint8Array,
): Uint8Array | undefined {
  const handovers = nextHandovers(committee, known);
  if (known + handovers.length < committee.ordinal) return undefined;
  const answer = encode(answerCodec, { type: "handovers", handovers, outcome });
  return answer.length <= MAX_ENVELOPE_BYTES ? answer : undefined;
}
