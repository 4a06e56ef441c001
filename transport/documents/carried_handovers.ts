// The handovers in a document, which lead from the genesis file to the committee that signed it.
import { followHandovers, handoverCodec, handoversOf } from "../../protocol/change/handover.ts";
import { type Committee, committeeAt, type Handover } from "../../protocol/committee.ts";
import { ProofError } from "../../protocol/errors.ts";
import { termHash } from "../../protocol/term.ts";
import { pack, unpack } from "./packed.ts";

const texts = new WeakMap<Handover, string>();

function textOf(handover: Handover): string {
  const text = texts.get(handover) ?? pack(handoverCodec, handover);
  texts.set(handover, text);
  return text;
}

/** The field for a document that was signed in this epoch. The genesis committee's have none. */
export function handoversFor(committee: Committee, epoch: number): { handovers?: string[] } {
  const handovers = handoversOf(committeeAt(committee, epoch)).map(textOf);
  return handovers.length > 0 ? { handovers } : {};
}

/** The later of this committee and the one that a document's handovers lead to. */
export function committeeFor(committee: Committee, carried: readonly string[] = []): Committee {
  const handovers = carried.map((text) => unpack(handoverCodec, text));
  const known = handoversOf(committee);
  for (const [i, { term }] of handovers.entries()) {
    if (term.ordinal !== i + 1) throw new ProofError("its handovers are out of order");
    if (known[i] && termHash(committee, known[i].term) !== termHash(committee, term)) {
      throw new ProofError(`its handover ${term.ordinal} is not the committee file's`);
    }
  }
  return followHandovers(committee, handovers);
}
