import { decode, encode, VersionError } from "../../protocol/codec.ts";
import type { Committee } from "../../protocol/committee.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";
import { type Answer, answerCodec, type Query, requestCodec } from "../service/messages.ts";
import { Fault } from "./fault.ts";

/** Carries requests to validators. It may lose, delay or falsify anything. */
export interface Channel {
  /** Rejects with a `Fault`, or with the signal's reason as soon as that aborts. */
  request(validator: number, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array>;
  close(): Promise<void>;
}

/** Gives an answer of one of the expected types, which is yet to be verified. */
export type Ask = <T extends Answer["type"]>(
  query: Query,
  ...expected: T[]
) => Promise<Extract<Answer, { type: T }>>;

/** One validator, for as long as the signal allows. */
export function askerOf(
  channel: Channel,
  committee: Committee,
  validator: number,
  signal: AbortSignal,
): Ask {
  return async (query, ...expected) => {
    signal.throwIfAborted();
    const request = encode(requestCodec, { committee: committee.hash, query });
    const answer = decode(answerCodec, await channel.request(validator, request, signal));
    if (answer.type === "refused") {
      // The reason is a stranger's text, and ends up in logs and terminals.
      throw new Fault(answer.code, answer.reason.replace(/[^ -~]/g, "?"));
    }
    if ((expected as string[]).includes(answer.type)) return answer as never;
    throw new ProofError("it answers another question");
  };
}

/** `undefined` if the error is not the validator's doing. */
export function faultOf(error: unknown): Fault | undefined {
  if (error instanceof Fault) return error;
  if (error instanceof VersionError) return new Fault("mismatch", error.message);
  if (error instanceof DecodeError || error instanceof ProofError) {
    return new Fault("false", `a false answer: ${error.message}`);
  }
}
