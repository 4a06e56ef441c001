import { VersionError } from "../../protocol/codec.ts";
import type { Committee } from "../../protocol/committee.ts";
import { DecodeError, ProofError } from "../../protocol/errors.ts";
import type { ChannelMeter } from "./channel_meter.ts";
import { Fault } from "./fault.ts";

/** Whom a request is for. */
export interface Target {
  /** The newest that the asker knows, which says where the validator is. */
  readonly committee: Committee;
  /** The number of a member, or of a former one. */
  readonly validator: number;
  /** 0 for the usual way to it, and up to `detours` for the others. Without it, the channel picks. */
  readonly detour?: number | undefined;
  /** It is held until there is news, and one answer will do for all who are asked at one address. */
  readonly isPoll?: boolean;
}

/** Carries requests to validators. It may lose, delay or falsify anything. */
export interface Channel {
  /** Absent where the validators are in this process. */
  readonly meter?: ChannelMeter;
  /** How many other addresses might be a validator's, where the channel cannot tell whose is whose. */
  readonly detours?: number;
  /** Rejects with a `Fault`, or with the signal's reason as soon as that aborts. */
  request(target: Target, bytes: Uint8Array, signal: AbortSignal): Promise<Uint8Array>;
  close(): Promise<void>;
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
