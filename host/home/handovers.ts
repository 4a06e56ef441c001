// What a home knows of later committees, outside data/. The validator writes it, and whoever reads it
// checks every signature, starting from the committee file.
import { join } from "node:path";
import type { Validator } from "../../actors/api.ts";
import type { Disk } from "../../actors/ports.ts";
import { frameOf, readFrame } from "../../actors/store/frames.ts";
import { storedCommittee, storeHandovers } from "../../actors/store/handover_files.ts";
import { concat } from "../../protocol/bytes.ts";
import { ordinalOf, type Underway, underwayCodec } from "../../protocol/change/standing.ts";
import * as c from "../../protocol/codec.ts";
import { type Committee, rankOf } from "../../protocol/committee.ts";
import { messageOf } from "../../protocol/errors.ts";
import { type FileDisk, openDisk, openDiskForReading } from "./file_disk.ts";

const GUESTS_FILE = "guests";

/** Whom a validator talks to, beside the members of the committee with this ordinal. */
export interface Guests {
  readonly ordinal: number;
  /** Without its boxes. */
  readonly underway: Underway | undefined;
  /** Whether those who left with the last handover are still among them. */
  readonly hasLeavers: boolean;
}

const guestsCodec = c.versioned(
  GUESTS_FILE,
  1,
  c.struct<Guests>({ ordinal: c.u32, underway: c.optional(underwayCodec), hasLeavers: c.flag }),
);

export function handoversIn(homeDir: string): string {
  return join(homeDir, "handovers");
}

function closing<T>(disk: FileDisk, use: (disk: Disk) => T): T {
  try {
    return use(disk);
  } finally {
    disk.close();
  }
}

/** This committee or, by the home's handovers, a later one. */
export function keptCommittee(homeDir: string, committee: Committee): Committee {
  const folder = handoversIn(homeDir);
  try {
    return closing(openDiskForReading(folder), (disk) => storedCommittee(committee, disk));
  } catch (cause) {
    throw new Error(`cannot use ${folder}: ${messageOf(cause)}`, { cause });
  }
}

export function keepCommittee(homeDir: string, committee: Committee): void {
  if (!committee.origin) return;
  closing(openDisk(handoversIn(homeDir)), (disk) => storeHandovers(committee, disk));
}

/** It is the validator's word, and nothing in it has been checked. */
export function readGuests(homeDir: string, { crypto }: Committee): Guests | undefined {
  const disk = openDiskForReading(handoversIn(homeDir));
  return closing(disk, (disk) => readFrame(disk, GUESTS_FILE, crypto, guestsCodec));
}

/** Gives a function that writes a validator's guests down, if they have changed. */
export function guestKeeper(
  homeDir: string,
  validator: Pick<Validator, "committee" | "standing" | "seats">,
): () => void {
  const nameOf = ({ ordinal, underway, hasLeavers }: Guests): string =>
    `${ordinal} ${underway?.hash} ${hasLeavers}`;
  const none = { ordinal: 0, underway: undefined, hasLeavers: false };
  let kept: Guests = readGuests(homeDir, validator.committee) ?? none;
  return () => {
    const { committee, standing, seats } = validator;
    const { ordinal, origin, crypto } = committee;
    // The log is behind, or a seal is about to make the newcomers members.
    if (ordinalOf(standing) !== ordinal) return;
    const hasLeavers = !!origin && seats.length > committee.size &&
      seats.some(({ number }) =>
        rankOf(committee, number) < 0 && rankOf(origin.previous, number) >= 0
      );
    // Those of a cancelled change keep their seats for a moment.
    const lingers = kept.ordinal === ordinal && !!kept.underway?.change.added.length &&
      seats.some(({ number }) => number === kept.underway!.firstNumber);
    const underway = standing.underway
      ? { ...standing.underway, boxes: [], certified: [], cancelledBy: [] }
      : lingers
      ? kept.underway
      : undefined;
    const guests = { ordinal, underway, hasLeavers };
    if (nameOf(guests) === nameOf(kept)) return;
    const frame = concat(frameOf(crypto, guestsCodec, guests));
    closing(openDisk(handoversIn(homeDir)), (disk) => disk.replace(GUESTS_FILE, frame));
    kept = guests;
  };
}
