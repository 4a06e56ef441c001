/** The entry with this id is final at this position. */
export interface ProofDocument {
  /** Its kind and version. */
  readonly format: "aleph-proof/1";
  /** The committee's hash. */
  readonly committee: string;
  /** The entry's place in the log. */
  readonly position: number;
  /** The entry's id, in hex. */
  readonly id: string;
  /** The path from the id to a signed checkpoint, in base64. */
  readonly proof: string;
  /** The entry's agreed time in Unix milliseconds, where it has one. */
  readonly time?: number | undefined;
  /** Shows `time`, or that the entry has none, in base64. Without it, nothing is said of either. */
  readonly timeProof?: string | undefined;
  /** Those from the genesis file to the committee that signed, in base64. Absent if there are none. */
  readonly handovers?: readonly string[] | undefined;
}

/** `value` is the random value of the entry with this id at this position. */
export interface TossDocument {
  /** Its kind and version. */
  readonly format: "aleph-toss/1";
  /** The committee's hash. */
  readonly committee: string;
  /** The entry's place in the log. */
  readonly position: number;
  /** The entry's id, in hex. */
  readonly id: string;
  /** 32 random bytes in hex: the SHA-256 of the signature. */
  readonly value: string;
  /** The committee's threshold signature over the entry, in hex. */
  readonly signature: string;
  /** The certified key boxes that make the group key. With a dealer, the committee file has it. */
  readonly proof?: string | undefined;
  /** Those from the genesis file to the committee that signed, in base64. Absent if there are none. */
  readonly handovers?: readonly string[] | undefined;
}

/** Each of these validators signed two units for one round. */
export interface EvidenceDocument {
  /** Its kind and version. */
  readonly format: "aleph-evidence/1";
  /** The committee's hash. */
  readonly committee: string;
  /** One for each forker. `proof` is the two signed headers, in base64. */
  readonly forks: readonly { forker: number; epoch: number; round: number; proof: string }[];
  /** Those from the genesis file to the committee that signed, in base64. Absent if there are none. */
  readonly handovers?: readonly string[] | undefined;
}

/** Whatever `verify` checks. `format` tells which it is. */
export type Document = ProofDocument | TossDocument | EvidenceDocument;
