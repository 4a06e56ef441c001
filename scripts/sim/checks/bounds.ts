// The limits of docs/limits.md. They are stated again here, so that a changed constant shows.
import type { EpochState } from "../../../actors/epoch/state.ts";
import type { MemberContext } from "../../../actors/member/member_chart.ts";
import type { ValidatorState } from "../../../actors/validator/state.ts";
import { KiB, MiB } from "../../../protocol/bytes.ts";
import { sizeAfter } from "../../../protocol/change/change.ts";
import { weightOf } from "../../../protocol/log/transaction.ts";
import type { EpochMessage } from "../../../protocol/wire/messages.ts";

export const ENVELOPE_BYTES: number = 900 * KiB;
const WAITING_ROUNDS = 32;
/** Each of these three may be passed by the one item that fills it. */
const WAITING_BYTES = 4 * MiB;
const USERS_BYTES = 16 * MiB;
const FORWARDED_BYTES = MiB;
const EARLY_BYTES = 4 * MiB;

type Fail = (message: string) => void;

function inMiB(bytes: number): string {
  return `${(bytes / MiB).toFixed(1)} MiB`;
}

function bytesOf(message: EpochMessage): number {
  if (message.type === "unit") return message.unit.payload.length;
  return message.type === "broadcast" && "shard" in message.step
    ? message.step.shard.bytes.length
    : 0;
}

export function checkEpochBounds({ waiting, mail, committee }: EpochState, fail: Fail): void {
  const { size, f } = committee;
  const instances = mail.actors.get("broadcasts")?.getSnapshot().context?.running.size;
  if (instances > size * (16 + f)) fail(`${instances} RBC instances run at once`);
  if (waiting.size > size * (1 + f) * (WAITING_ROUNDS + 1)) fail(`${waiting.size} units wait`);
  if (waiting.size < 2) return;
  const [total, largest] = [new Float64Array(size), new Float64Array(size)];
  for (const { unit: { header: { creator }, weight, payload } } of waiting.all()) {
    const bytes = Math.max(weight, payload.length);
    total[creator]! += bytes;
    largest[creator] = Math.max(largest[creator]!, bytes);
  }
  const creator = total.findIndex((bytes, i) => bytes - largest[i]! > WAITING_BYTES);
  if (creator >= 0) fail(`${inMiB(total[creator]!)} of validator ${creator}'s units wait`);
}

/** An approval for each member or else a cancellation and a box, and an acknowledgement for each new one. */
export function checkNotePool({ notePool, committee, log }: ValidatorState, fail: Fail): void {
  const { term = committee, underway } = log.standing;
  const { length } = term.members;
  const most = underway ? 2 * length + sizeAfter(underway.change) : length;
  if (notePool.size > most) fail(`${notePool.size} notes wait`);
}

/** Weighs what enters and leaves the pool, without trusting the pool's own sums. */
export function watchPool({ pool }: ValidatorState, fail: Fail): void {
  const held = new Map<number | undefined, number>();
  const add = pool.add.bind(pool);
  pool.add = (arrival) => {
    const { forwarder, payload, done } = arrival;
    const before = held.get(forwarder) ?? 0;
    if (before > (forwarder === undefined ? USERS_BYTES : FORWARDED_BYTES)) {
      const source = forwarder === undefined ? "users" : `validator ${forwarder}`;
      fail(`the pool holds ${inMiB(before)} from ${source}, and takes more`);
    }
    held.set(forwarder, before + weightOf(payload));
    add({
      ...arrival,
      done(positions): void {
        held.set(forwarder, held.get(forwarder)! - weightOf(payload));
        done?.(positions);
      },
    });
  };
}

/** Weighs the messages that were kept for an epoch, as they are handed to it. */
export function watchEarlyMessages({ mail }: ValidatorState, fail: Fail): void {
  const { early } = mail.actors.get("member")!.getSnapshot().context as MemberContext;
  const release = early.release.bind(early);
  early.release = (currentEpoch) => {
    const held = new Map<number, number>();
    const route: EpochState["route"] = (event) => {
      const { from, message } = event;
      held.set(from, (held.get(from) ?? 0) + bytesOf(message));
      currentEpoch.route(event);
    };
    release(Object.create(currentEpoch, { route: { value: route } }));
    for (const [from, bytes] of held) {
      if (bytes > EARLY_BYTES) fail(`${inMiB(bytes)} from validator ${from} waited for an epoch`);
    }
  };
}
