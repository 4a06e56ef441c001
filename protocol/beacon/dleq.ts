// Proves knowledge of x such that images[i] = x·bases[i] for every i. With one base it is Schnorr's
// proof, and with two Chaum and Pedersen's. The context is part of the challenge.
import { concat } from "../bytes.ts";
import { unlessInvalid } from "../errors.ts";
import { deriveScalar, Fr, type G1Point, readScalar, SCALAR_BYTES, scalarBytes } from "./curve.ts";

export const DLEQ_BYTES: number = 2 * SCALAR_BYTES;

export interface Statement {
  readonly context: Uint8Array;
  readonly bases: readonly G1Point[];
  readonly images: readonly G1Point[];
}

function transcript({ context, bases, images }: Statement, extra: G1Point[]): Uint8Array[] {
  return [context, ...[...bases, ...images, ...extra].map((point) => point.toBytes())];
}

export function proveDleq(statement: Statement, secret: bigint): Uint8Array {
  const blind = deriveScalar("dleq-blind", scalarBytes(secret), ...transcript(statement, []));
  const blinded = statement.bases.map((base) => base.multiply(blind));
  const challenge = deriveScalar("dleq", ...transcript(statement, blinded));
  return concat([scalarBytes(challenge), scalarBytes(Fr.sub(blind, Fr.mul(challenge, secret)))]);
}

export function verifyDleq(statement: Statement, proof: Uint8Array): boolean {
  return unlessInvalid(() => {
    const challenge = readScalar(proof.subarray(0, SCALAR_BYTES));
    const response = readScalar(proof.subarray(SCALAR_BYTES));
    const blinded = statement.bases.map((base, i) =>
      base.multiplyUnsafe(response).add(statement.images[i]!.multiplyUnsafe(challenge))
    );
    return !blinded.some((point) => point.is0()) &&
      challenge === deriveScalar("dleq", ...transcript(statement, blinded));
  }) ?? false;
}
