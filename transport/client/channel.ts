import { decode, encode, VersionError } from "../../protocol/codec.ts";
import type { Committee } from "../../protocol/committee.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";
import { type Answer, answerCodec, type ClientQuery, requestCodec } from "../service/messages.ts";
import type { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";

/** Carries requests to validators. It may lose, delay or falsify anything. */
export interface Channel {
  /** Absent where the validators are in this process. */
  readonly meter?: ChannelMeter;
  /** Rejects with a `Fault`, or with the signal's reason as soon as that aborts. */
  request(validator: number, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array>;
  close(): Promise<void>;
}

/** Gives an answer of one of the expected types, which is yet to be verified. */
export type Ask = <T extends Answer["type"]>(
  query: ClientQuery,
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
    const answering = channel.request(validator, request, signal);
    const bytes = await (channel.meter?.carry(request.length, answering) ?? answering);
    const answer = decode(answerCodec, bytes);
    if (answer.type === "refused") {
      // The reason is a stranger's text, and ends up in logs and terminals.
      throw new Fault(answer.code, answer.reason.replace(/[^ -~]/g, "?"));
    }
    if ((expected as string[]).includes(answer.type)) return answer as never;
    throw new ProofError("it answers another question");
  };
}

/** Calls back once the validator has had `waitMs` to answer. Gives the way to cancel that. */
export function whenLate(
  { meter }: Channel,
  validator: number,
  waitMs: number,
  callback: () => void,
): () => void {
  if (meter) return meter.after(validator, waitMs, callback);
  const timer = setTimeout(callback, waitMs);
  return () => clearTimeout(timer);
}

/** `undefined` if the error is not the validator's doing. */
export function faultOf(error: unknown): Fault | undefined {
  if (error instanceof Fault) return error;
  if (error instanceof VersionError) return new Fault("mismatch", error.message);
  if (error instanceof DecodeError || error instanceof ProofError) {
    return new Fault("false", `a false answer: ${error.message}`);
  }
}
