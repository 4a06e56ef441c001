// A replica's state and position as one text, so that neither is ever saved without the other.
import { parse, stringify } from "devalue";
import * as z from "zod";
import { type Hash, utf8 } from "../../protocol/bytes.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import { messageOf } from "../../protocol/errors.ts";
import { AlephError } from "../client/errors.ts";
import type { Scope } from "./operation.ts";
import type { Applied } from "./replay_guard.ts";

const FORMAT = "aleph-snapshot/1";

export interface Snapshot<State> extends Scope {
  readonly from: number;
  readonly position: number;
  /** Of the entry before `position`, if it has read that. */
  readonly lastId: Hash | null;
  readonly applied: Applied;
  readonly state: State;
}

const natural = z.int().min(0);
const headSchema = z.object({
  committee: z.string(),
  name: z.string(),
  sealed: z.boolean().default(false),
  from: natural,
  position: natural,
  lastId: z.string().nullable(),
  applied: z.array(z.tuple([z.string(), natural])),
});

/**
 * Throws on what `stringify` would take and silently change, which would split a replica that resumes
 * from the others. An operation can cause it, where `apply` takes a key from there.
 */
function refuseLossy(value: unknown): undefined {
  if (typeof value !== "object" || value === null) return;
  const kind = Object.prototype.toString.call(value).slice("[object ".length, -1);
  const prototype = Object.getPrototypeOf(value);
  // By name, since each realm has its own classes.
  const maker = prototype && Object.hasOwn(prototype, "constructor") && prototype.constructor;
  const name = typeof maker === "function" ? maker.name : undefined;
  // `stringify` refuses an instance of a class itself, and says where it is.
  if (kind === "Object" && (prototype === null || name !== undefined)) return;
  if (name !== kind) {
    throw new Error(`it holds a subclass of ${kind}, or one with another prototype`);
  }
  // To list their keys would cost a string for each byte.
  if (ArrayBuffer.isView(value)) return;
  // Indices come first.
  const last = Object.keys(value).at(-1);
  if (last === undefined) return;
  if (Array.isArray(value) && /^(0|[1-9]\d*)$/.test(last) && Number(last) < value.length) return;
  throw new Error(`it holds a value of type ${kind} with a property of its own`);
}

/** It keeps what JSON would lose and `apply` could notice: maps, sets, `undefined`, shared parts. */
function stateText(state: unknown): string {
  try {
    return stringify(state, { refuseLossy });
  } catch (error) {
    const { path } = Object(error);
    const cause = messageOf(error) + (path === undefined ? "" : `, at state${path}`);
    throw new AlephError("invalid", `no snapshot can hold this state: ${cause}`);
  }
}

/** As it would come out of a snapshot. */
export function copyOfState<State>(state: State): State {
  return parse(stateText(state));
}

export function writeSnapshot(crypto: Crypto, snapshot: Snapshot<unknown>): string {
  const { committee, name, sealed, from, position, lastId, applied, state } = snapshot;
  const head = JSON.stringify({ committee, name, sealed, from, position, lastId, applied });
  const body = `${head}\n${stateText(state)}`;
  return `${FORMAT} ${crypto.hash([utf8(body)])}\n${body}\n`;
}

/** `source` names it in errors. */
export function readSnapshot<State>(crypto: Crypto, source: string, text: string): Snapshot<State> {
  const refusal = (cause: string): AlephError => new AlephError("invalid", `${source} ${cause}`);
  if (typeof text !== "string") throw refusal("must be text");
  // On its way from another replica it may have gained a byte-order mark, or other line ends.
  const [first = "", head = "", state = ""] = text.trim().split(/\r?\n/, 3);
  const [format = "", checksum] = first.split(" ", 2);
  if (format !== FORMAT) {
    throw refusal(
      /^aleph-snapshot\/\d{1,4}$/.test(format)
        ? `has format ${format}, and this release reads ${FORMAT}; upgrade aleph-actors`
        : "is not a snapshot",
    );
  }
  const damaged = "is damaged; remove it to read the log again, or take another replica's";
  if (checksum !== crypto.hash([utf8(`${head}\n${state}`)])) throw refusal(damaged);
  try {
    return { ...headSchema.parse(JSON.parse(head)), state: parse(state) };
  } catch {
    throw refusal(damaged);
  }
}
