import { decode, encode, VersionError } from "../../protocol/codec.ts";
import type { Committee } from "../../protocol/committee.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";
import {
  type Answer,
  answerCodec,
  type ClientQuery,
  type Request,
  requestCodec,
} from "../service/messages.ts";
import type { ChannelMeter } from "./channel_meter.ts";
import { Fault, PRUNED_CAUSE } from "./fault.ts";
import type { OldValidators } from "./old_validators.ts";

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

function isRefused(answer: Answer, ...codes: string[]): boolean {
  return answer.type === "refused" && codes.includes(answer.code);
}

/** One validator, for as long as the signal allows. */
export function askerOf(
  { channel, committee, oldValidators }: {
    channel: Channel;
    committee: Committee;
    oldValidators: OldValidators;
  },
  validator: number,
  signal: AbortSignal,
): Ask {
  const send = async (query: ClientQuery, version: Request["version"]): Promise<Answer> => {
    signal.throwIfAborted();
    const request = encode(requestCodec, { committee: committee.hash, query, version });
    const answering = channel.request(validator, request, signal);
    return decode(
      answerCodec,
      await (channel.meter?.carry(request.length, answering) ?? answering),
    );
  };
  return async (query, ...expected) => {
    let answer = oldValidators.has(validator) ? undefined : await send(query, 2);
    if (!answer || isRefused(answer, "mismatch")) {
      oldValidators.add(validator);
      answer = await send(query, undefined);
      // An upgraded validator says these to version 1 where it has more to say to version 2.
      if (isRefused(answer, "mismatch", "unavailable")) oldValidators.forget(validator);
    }
    if (answer.type === "pruned") {
      const { first } = answer;
      const asked = "position" in query ? query.position : "from" in query ? query.from : 0;
      if (first <= asked) throw new ProofError("it calls pruned what it says it keeps");
      throw new Fault("pruned", `${PRUNED_CAUSE} ${first}`, first);
    }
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
