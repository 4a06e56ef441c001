// One question to one validator: the versions of the protocol, refusals, and the handovers on the way.
import { decode, encode } from "../../protocol/codec.ts";
import type { Committee } from "../../protocol/committee.ts";
import { ProofError } from "../../protocol/errors.ts";
import { isOutdated } from "../../protocol/log/checkpoint.ts";
import {
  type Answer,
  answerCodec,
  type ClientQuery,
  isSubmit,
  type Request,
  requestCodec,
} from "../service/messages.ts";
import type { Channel, Target } from "./channel.ts";
import type { ClientContext } from "./context.ts";
import { Fault, PRUNED_CAUSE } from "./fault.ts";
import type { OldValidators } from "./old_validators.ts";

/** Gives an answer of one of the expected types, which is yet to be verified. */
export type Ask = <T extends Answer["type"]>(
  query: ClientQuery,
  ...expected: T[]
) => Promise<Extract<Answer, { type: T }>>;

interface Line extends Target {
  readonly channel: Channel;
  readonly oldValidators: OldValidators;
  readonly signal: AbortSignal;
}

function isRefused(answer: Answer, ...codes: string[]): boolean {
  return answer.type === "refused" && codes.includes(answer.code);
}

async function send(line: Line, query: ClientQuery, version: Request["version"]): Promise<Answer> {
  const { channel, committee: { hash, ordinal }, signal } = line;
  signal.throwIfAborted();
  const request = encode(requestCodec, { committee: hash, query, version, ordinal });
  const isPoll = query.type === "head" && query.length > 0;
  const answering = channel.request({ ...line, isPoll }, request, signal);
  return decode(answerCodec, await (channel.meter?.carry(request.length, answering) ?? answering));
}

/** In the version that the validator speaks. After `mismatch` it has done nothing. */
export async function exchange(line: Line, query: ClientQuery): Promise<Answer> {
  const { oldValidators, validator, committee } = line;
  // The first release never sees a handover.
  if (committee.ordinal > 0) return await send(line, query, 2);
  const wasOld = oldValidators.has(validator);
  if (!wasOld) {
    const answer = await send(line, query, 2);
    if (!isRefused(answer, "mismatch")) return answer;
    oldValidators.add(validator);
  }
  const answer = await send(line, query, undefined);
  // An upgraded validator says these to version 1 where it has more to say to version 2.
  if (isRefused(answer, "mismatch", "unavailable")) oldValidators.forget(validator);
  return wasOld && isRefused(answer, "mismatch") ? await send(line, query, 2) : answer;
}

/** Throws for a refusal, and for an answer of any other type. */
export function expect<T extends Answer["type"]>(
  query: ClientQuery,
  answer: Answer,
  expected: readonly T[],
): Extract<Answer, { type: T }> {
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
  if ((expected as readonly string[]).includes(answer.type)) return answer as never;
  throw new ProofError("it answers another question");
}

function restsOnOutdated(committee: Committee, answer: Answer): boolean {
  const certificates = answer.type === "ordered"
    ? answer.receipts.map(({ anchor }) => anchor.certificate)
    : answer.type === "stale"
    ? [answer.certificate]
    : [];
  return certificates.some(({ checkpoint }) => isOutdated(committee, checkpoint));
}

/**
 * One validator, for as long as the signal allows. It follows the handovers that it is sent, and asks
 * again whenever the committee has moved meanwhile, so a liar can keep it no longer than there are
 * true ones. A payload goes again only if the validator says that it did not look at it: each call is
 * one sending at most, which is what `PayloadSender` counts.
 */
export function askerOf(
  context: ClientContext,
  validator: number,
  signal: AbortSignal,
  detour?: number,
): Ask {
  const { channel, oldValidators, known } = context;
  return async (query, ...expected) => {
    for (;;) {
      const { committee } = context;
      const line = { channel, oldValidators, committee, validator, detour, signal };
      let answer = await exchange(line, query);
      if (answer.type === "handovers") known.follow(answer.handovers);
      if (context.committee === committee) return expect(query, answer, expected);
      if (!isSubmit(query)) continue;
      if (answer.type === "handovers") {
        if (!answer.outcome) continue;
        answer = decode(answerCodec, answer.outcome);
      }
      if (!restsOnOutdated(context.committee, answer)) return expect(query, answer, expected);
      throw new Fault("unavailable", "the committee changed while its answer was on the way");
    }
  };
}
