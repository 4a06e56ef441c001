/**
 * Why a call failed.
 *
 * - `invalid`: an argument or the committee file is malformed.
 * - `too-large`: the transaction is above the committee's limit.
 * - `queue-full`: the client holds too much that is unsent; await `ready()` between submits.
 * - `unavailable`: no validator gave a true answer in time. A transaction may yet be ordered.
 * - `mismatch`: the validators run another committee file or protocol version.
 * - `not-found`: the log has no such position so far.
 * - `pruned`: the validators no longer keep that part of the log. The error has `first`.
 * - `false-proof`: a document does not prove what it claims.
 * - `out-of-order`: with `ordered`, a transaction is in the log before an earlier one.
 * - `closed`: the client was closed. A transaction may yet be ordered.
 */
export type ErrorCode =
  | "invalid"
  | "too-large"
  | "queue-full"
  | "unavailable"
  | "mismatch"
  | "not-found"
  | "pruned"
  | "false-proof"
  | "out-of-order"
  | "closed";

/**
 * Every failure of the client, except an abort, which rejects with its signal's reason.
 *
 * @example
 * ```ts
 * import { AlephError, connect } from "aleph-actors";
 *
 * const error = await connect({ committee: "{}" }).catch((error) => error);
 * if (error instanceof AlephError) console.log(error.code); // invalid
 * ```
 */
export class AlephError extends Error {
  /** Always `AlephError`. */
  override name = "AlephError";
  /** The kind of failure. The message has its cause. */
  readonly code: ErrorCode;
  /** With `pruned`, the first position that the validators say they keep. */
  declare readonly first?: number;

  /** Makes an error of that kind. */
  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}
