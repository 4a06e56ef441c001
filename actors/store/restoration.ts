// What a validator has been told about a disk that may have lost something.
import { concat } from "../../protocol/bytes.ts";
import * as c from "../../protocol/codec.ts";
import { MAX_VALIDATORS, numberCodec } from "../../protocol/committee.ts";
import { portableCrypto } from "../../protocol/crypto.ts";
import type { Disk } from "../ports.ts";
import { frameOf, readFrame } from "./frames.ts";

const NAME = "restored";

export interface Restoration {
  /** The disk may be empty or old, and recall has not yet found out. */
  readonly isUnsure: boolean;
  /** The operator agrees to close epochs without a last head, should too many observe. */
  readonly mayClose: boolean;
  /** Validators that, by the operator's word, will never run again. */
  readonly without: readonly number[];
}

export const NOT_RESTORED: Restoration = { isUnsure: false, mayClose: false, without: [] };
const codec = c.versioned(
  NAME,
  1,
  c.struct<Restoration>({
    isUnsure: c.flag,
    mayClose: c.flag,
    without: c.list(numberCodec, MAX_VALIDATORS),
  }),
);

/** A damaged file vouches for nothing. */
export function readRestoration(disk: Disk): Restoration {
  if (disk.size(NAME) === 0) return NOT_RESTORED;
  return readFrame(disk, NAME, portableCrypto, codec) ?? { ...NOT_RESTORED, isUnsure: true };
}

export function writeRestoration(disk: Disk, restoration: Restoration): Restoration {
  if (restoration.isUnsure || restoration.mayClose) {
    disk.replace(NAME, concat(frameOf(portableCrypto, codec, restoration)));
  } else disk.remove(NAME);
  return restoration;
}

/** For a disk that was found empty, or to be a copy. */
export function markRestored(disk: Disk): void {
  writeRestoration(disk, { ...readRestoration(disk), isUnsure: true });
}

/** The operator's `sign-again`. */
export function requestClosing(disk: Disk, without: readonly number[] = []): void {
  writeRestoration(disk, { isUnsure: true, mayClose: true, without });
}
