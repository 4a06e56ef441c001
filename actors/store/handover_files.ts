import { concat } from "../../protocol/bytes.ts";
import { committeeAfter, handoverCodec, handoversOf } from "../../protocol/change/handover.ts";
import * as c from "../../protocol/codec.ts";
import type { Committee, Handover } from "../../protocol/committee.ts";
import { messageOf, present, unlessInvalid } from "../../protocol/errors.ts";
import type { Disk } from "../ports.ts";
import { Halt } from "../runtime/halt.ts";
import { frameOf, readFrame } from "./frames.ts";

const codec = c.versioned("a stored handover", 1, handoverCodec);

function nameOf(ordinal: number): string {
  return `handover.${ordinal}`;
}

function readHandover({ crypto }: Committee, disk: Disk, ordinal: number): Handover | undefined {
  return readFrame(disk, nameOf(ordinal), crypto, codec);
}

/** Follows the handovers on a disk beyond this committee. It only reads. */
export function storedCommittee(committee: Committee, disk: Disk): Committee {
  for (;;) {
    const handover = readHandover(committee, disk, committee.ordinal + 1);
    if (!handover) return committee;
    const next = unlessInvalid(() => committeeAfter(committee, handover));
    if (!next) {
      throw new Halt(`${nameOf(committee.ordinal + 1)} does not follow the committee file`);
    }
    committee = next;
  }
}

function writeHandover({ crypto }: Committee, disk: Disk, handover: Handover): void {
  disk.replace(nameOf(handover.term.ordinal), concat(frameOf(crypto, codec, handover)));
}

/** Writes those that lead to this committee, where the disk lacks them. */
export function storeHandovers(committee: Committee, disk: Disk): void {
  for (const handover of handoversOf(committee)) {
    if (!readHandover(committee, disk, handover.term.ordinal)) {
      writeHandover(committee, disk, handover);
    }
  }
}

/** The handovers, each in a file of its own, kept for good. A home keeps them outside its disk too. */
export class HandoverFiles {
  /** The newest that the disk or the home knew of at the start. */
  readonly found: Committee;

  constructor(
    given: Committee,
    readonly disk: Disk,
    readonly keepOutside?: (committee: Committee) => void,
  ) {
    const committee = storedCommittee(given, disk);
    storeHandovers(given, disk);
    if (committee !== given) this.#keepOutside(committee);
    this.found = committee;
  }

  /** Durably, before anything is done on the strength of it. */
  keep(committee: Committee): void {
    const { handover } = present(committee.origin, "a later committee has a handover");
    writeHandover(committee, this.disk, handover);
    this.#keepOutside(committee);
  }

  #keepOutside(committee: Committee): void {
    try {
      this.keepOutside?.(committee);
    } catch (cause) {
      throw new Halt(`cannot keep the new committee in the home: ${messageOf(cause)}`, { cause });
    }
  }
}
