// Asks the validators how they are: for `status`, and for commands that are kept waiting.
import type { FollowerStatus, Status } from "../../actors/api.ts";
import { warn } from "../../host/processes/program.ts";
import { countsOf } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { isCertified } from "../../protocol/log/checkpoint.ts";
import { askerOf } from "../../transport/client/asker.ts";
import { ClientContext } from "../../transport/client/context.ts";
import { pause } from "../../transport/timing/pause.ts";
import { anyStatusOf } from "./requests.ts";
import type { Target } from "./target.ts";

const ANSWER_MS = 5000;
const PATIENCE_MS = 1000;

export interface Unreachable {
  readonly validator: number;
  readonly state: "unreachable";
  readonly reason: string;
}

/** All that the client's protocol tells, and so all that can be known over NATS. */
export interface Reachable {
  readonly validator: number;
  readonly state: "reachable";
  readonly certified: number;
}

export type ValidatorHealth = Status | FollowerStatus | Reachable | Unreachable;

function unreachable(validator: number): (error: unknown) => Unreachable {
  return (error) => ({ validator, state: "unreachable", reason: messageOf(error) });
}

async function healthOverNats(target: Target): Promise<ValidatorHealth[]> {
  const context = new ClientContext(target.committee, target.channel());
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(new Error("it does not answer")), ANSWER_MS);
  const ask = async (validator: number): Promise<Reachable> => {
    const asker = askerOf(context, validator, deadline.signal);
    const { certificate } = await asker({ type: "head", length: 0 }, "head");
    if (certificate && !isCertified(context.committee, certificate)) {
      throw new Error("its checkpoint is not signed by this committee");
    }
    return { validator, state: "reachable", certified: certificate?.checkpoint.length ?? 0 };
  };
  const asked = new Map<number, Promise<ValidatorHealth>>();
  const askAll = (): Promise<ValidatorHealth>[] =>
    context.committee.numbers.map((number) => {
      if (!asked.has(number)) asked.set(number, ask(number).catch(unreachable(number)));
      return asked.get(number)!;
    });
  context.known.watch(askAll);
  let all: ValidatorHealth[] = [];
  for (let ordinal = -1; ordinal < context.committee.ordinal;) {
    ({ ordinal } = context.committee);
    all = await Promise.all(askAll());
  }
  clearTimeout(timer);
  await context.channel.close();
  return all;
}

export function healthOf(target: Target): Promise<ValidatorHealth[]> {
  if (!target.urls) return healthOverNats(target);
  const { urls, numbers } = target;
  return Promise.all(urls.map((url, rank) => anyStatusOf(url).catch(unreachable(numbers[rank]!))));
}

/** The one that has come furthest, among those that tell. */
export function leadingOf(all: readonly ValidatorHealth[]): Status | FollowerStatus | undefined {
  const isOrdering = ({ state }: ValidatorHealth): number => Number(state === "ordering");
  return all.filter((it) => "committee" in it)
    .sort((a, b) => b.epoch - a.epoch || isOrdering(b) - isOrdering(a))[0];
}

/** Why nothing is ordered, if the validators' answers show that. */
export function haltOf(target: Target, all: readonly ValidatorHealth[]): string | undefined {
  const down = all.filter((it) => it.state === "unreachable");
  if (down.length === all.length) return down[0]!.reason;
  if (all.some(({ state }) => state === "ordering")) return undefined;
  const follower = all.find((it) => "follower" in it);
  if (follower) return follower.reason && `the follower is ${follower.state}: ${follower.reason}`;
  const told = all.find((it) => "peers" in it);
  if (told) return `validator ${told.validator} is ${told.state}: ${told.reason}`;
  const { size, quorum } = target.urls ? target.newest : countsOf(all.length);
  if (size - down.length >= quorum) return undefined;
  return `no quorum: ${size - down.length} of ${size} validators answer and ${quorum} are needed`;
}

/** Tells the user why, whenever a command has waited for a second and more. */
export class DelayWatch {
  /** The cause that it last told, while that lasts. */
  #cause: string | undefined;
  readonly #closing = new AbortController();

  /** `awaited` names what the command waits for now, if anything. */
  constructor(readonly target: Target, readonly awaited: () => unknown) {
    this.#watch();
  }

  /** A failure's message, with the cause if one is known. */
  explain(message: string): string {
    return this.#cause ? `${message}; ${this.#cause}` : message;
  }

  [Symbol.dispose](): void {
    this.#closing.abort();
  }

  async #watch(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted) {
      const before = this.awaited();
      const isStuck = (): boolean =>
        !signal.aborted && before !== undefined && before === this.awaited();
      await pause(PATIENCE_MS, signal);
      const cause = isStuck()
        ? await healthOf(this.target).then((all) => haltOf(this.target, all), messageOf)
        : undefined;
      if (cause && cause !== this.#cause && isStuck()) warn(`waiting: ${cause}`);
      this.#cause = cause;
    }
  }
}
