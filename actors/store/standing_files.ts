// An earlier standing state cannot be read back from a later one. So the first note that counts in an
// epoch leaves the state before it in a file, and each state names the last epoch that has such a file.
import { concat } from "../../protocol/bytes.ts";
import { standingAfter } from "../../protocol/change/counting.ts";
import {
  GENESIS_STANDING,
  runsProtocol2,
  type Standing,
  standingAtClose,
  standingCodec,
  standingIn,
} from "../../protocol/change/standing.ts";
import * as c from "../../protocol/codec.ts";
import type { Committee } from "../../protocol/committee.ts";
import type { Crypto } from "../../protocol/crypto.ts";
import type { EntrylessBody } from "../../protocol/log/entryless.ts";
import type { Disk } from "../ports.ts";
import { DamageError } from "./file.ts";
import { frameOf, readFrame } from "./frames.ts";

const NAME = /^log\.standing\.(\d+)$/;
const codec = c.versioned("a stored standing state", 1, standingCodec);

function nameOf(epoch: number): string {
  return `log.standing.${epoch}`;
}

/** The state after a block of this epoch with this body. */
export function standingWith(
  committee: Committee,
  disk: Disk,
  standing: Standing,
  epoch: number,
  body: EntrylessBody,
): Standing {
  const before = standingIn(committee, standing, epoch);
  if (body.type === "closing") return standingAtClose(committee, before, epoch, body.timeMs);
  const after = standingAfter(committee, before, epoch, body.notes);
  if (after.notedEpoch !== before.notedEpoch) {
    disk.replace(nameOf(epoch), concat(frameOf(committee.crypto, codec, before)));
  }
  return after;
}

/** There for an epoch in which a note has counted, unless that is pruned. */
export function keptStanding(disk: Disk, crypto: Crypto, epoch: number): Standing | undefined {
  return readFrame(disk, nameOf(epoch), crypto, codec);
}

/** The state as an epoch began, from a later one. Building the index again writes what is damaged. */
export function readStandingBefore(
  disk: Disk,
  crypto: Crypto,
  epoch: number,
  standing: Standing,
): Standing {
  for (let noted; (noted = standing.notedEpoch ?? -1) >= epoch;) {
    const earlier = keptStanding(disk, crypto, noted);
    if (!earlier || (earlier.notedEpoch ?? -1) >= noted) {
      throw new DamageError(`${nameOf(noted)} is damaged`);
    }
    standing = earlier;
  }
  return runsProtocol2(standing, epoch - 1) ? standing : GENESIS_STANDING;
}

/** For a log that is cut after this epoch. */
export function dropStandingsUpTo(disk: Disk, epoch: number): void {
  for (const name of disk.list()) {
    if (Number(NAME.exec(name)?.[1] ?? Infinity) <= epoch) disk.remove(name);
  }
}
