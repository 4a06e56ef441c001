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

/** It keeps what JSON would lose and `apply` could notice: maps, sets, `undefined`, shared parts. */
function stateText(state: unknown): string {
  try {
    return stringify(state);
  } catch (error) {
    const cause = `${messageOf(error)}, at state${Object(error).path ?? ""}`;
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
